"""The `iscat-bayes` command."""

import argparse
import os
import re
import shlex
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import yaml

from iscat_bayes.common.errors import InputError
from iscat_bayes.config.read import read_config
from iscat_bayes.experiments import EXPERIMENTS
from iscat_bayes.runtime.files import digest

INIT_OPTIONS = {
    "name": "name of the results folder (default: the movie's)",
    "analysis": ", ".join(EXPERIMENTS),
    "method": "refined (default) or paper",
    "wavelength_nm": "wavelength in vacuum",
    "medium_index": "refractive index around the particle (water: 1.33)",
    "pixel_nm": "pixel size in the sample (default: from the movie's metadata)",
    "particles": "one (default), the strongest; or all",
    "scale": "factor on the wavenumber (default 1), or fit",
    "frame_interval_ms": "time between frames (default: from the movie's metadata)",
    "exposure_ms": "exposure time, for a track",
    "focus_step_nm": "stage travel per frame, for a sweep",
    "content": "raw (default), or contrast for frames already corrected",
    "dark": "the camera's offset in counts, or a dark movie",
}
OBJECTIVE_OPTIONS = {
    "aperture": "the numerical aperture engraved on the objective; without it, no lens is modelled",
    "immersion_index": "of the objective's oil (default 1.515), water or air",
}
# Snakemake options that say how much runs at once, or where.
PARALLELISM = re.compile(r"-[a-zA-Z]*[cj](\d*|all)|-e.*|--(cores|jobs|profile|executor)(=.*)?")


def main(argv: Sequence[str] | None = None) -> None:
    arguments = _parser().parse_args(argv)
    try:
        if arguments.command == "init":
            options = {key: getattr(arguments, key) for key in ("movie", *INIT_OPTIONS)}
            lens = {key: getattr(arguments, key) for key in OBJECTIVE_OPTIONS}
            options["objective"] = lens if any(lens.values()) else None
            init(options | {"layout": dict(arguments.layout) or None}, arguments.output)
        else:
            command = snakemake_command(arguments.config, arguments.options)
            os.execv(command[0], command)  # signals and the exit status are then Snakemake's
    except (InputError, OSError) as error:
        sys.exit(str(error))


def init(options: dict[str, Any], output: Path) -> None:
    from iscat_bayes.config.starter import starter_config  # only `init` needs the movie readers

    if output.exists():
        raise InputError(f"{output} already exists. Edit it, or name another file with --output.")
    text, blanks = starter_config(options)
    with output.open("x", encoding="utf-8") as file:
        file.write(text)
    step = f"Fill in {', '.join(blanks)}, then" if blanks else "Next"
    print(f"Wrote {output}. {step}:\n    iscat-bayes run {shlex.quote(str(output))}")


def snakemake_command(config: Path, options: Sequence[str]) -> list[str]:
    """The user's options come last, so that they win."""
    root = workflow_root()
    # -P keeps a user's own modules, in the working directory, from shadowing ours.
    command = [sys.executable, "-P", "-m", "snakemake", "--configfile", str(_clean_copy(config))]
    if not (any(map(PARALLELISM.fullmatch, options)) or os.environ.get("SNAKEMAKE_PROFILE")):
        command += ["--cores", "all"]
    command += ["--workflow-profile", str(root / "profiles" / "default")]
    command += ["--snakefile", str(root / "Snakefile")]
    return command + [_packaged_profile(option, root) for option in options]


def workflow_root() -> Path:
    """The Snakefile's folder: inside an installed package, or at the top of a checkout."""
    package = Path(__file__).resolve().parent
    return package / "pipeline" if (package / "pipeline").is_dir() else package.parents[1]


def _clean_copy(config: Path) -> Path:
    """Snakemake reads nothing but tidy UTF-8. A copy also shields queued jobs from later edits."""
    settings = read_config(config)
    if "__use_yte__" in settings:
        raise InputError(f"{config}: `__use_yte__` would run Python from the config. Remove it.")
    text = yaml.safe_dump(settings, sort_keys=False)
    copy = Path(".snakemake", "configs", f"{digest(text)[:16]}.yaml")
    copy.parent.mkdir(parents=True, exist_ok=True)
    copy.write_text(text, encoding="utf-8")
    return copy.resolve()


def _packaged_profile(option: str, root: Path) -> str:
    """Lets `--profile profiles/slurm` work outside a checkout too."""
    path = option.removeprefix("--profile=")
    if path.startswith("profiles/") and not Path(path).exists() and (root / path).exists():
        return option.removesuffix(path) + str(root / path)
    return option


def _setting(text: str) -> tuple[str, Any]:
    key, _, value = text.partition("=")
    if not value:
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    items = value.strip("[]").split(",")
    return key, items if len(items) > 1 else value


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="iscat-bayes", description="Bayesian measurements from iSCAT movies."
    )
    parser.add_argument("--version", action="version", version=version("iscat-bayes"))
    commands = parser.add_subparsers(dest="command", required=True)

    init = commands.add_parser("init", help="inspect a movie and write a starter config")
    init.add_argument("movie", help="a file, folder or quoted glob")
    init.add_argument(
        "-o", "--output", type=Path, default="config.yaml", help="default: %(default)s"
    )
    for key, meaning in (INIT_OPTIONS | OBJECTIVE_OPTIONS).items():
        init.add_argument(f"--{key.replace('_', '-')}", metavar="VALUE", help=meaning)
    init.add_argument(
        "--layout",
        type=_setting,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a key of `layout`, for a file that does not say how to read it; may be repeated",
    )

    run = commands.add_parser("run", help="run the workflow in the current folder")
    run.add_argument("config", type=Path, help="a YAML config")
    run.add_argument(
        "options",
        nargs=argparse.REMAINDER,
        help="Snakemake targets and options, such as -n, --cores 4 (default: all), --keep-going "
        "or --profile profiles/slurm",
    )
    return parser


if __name__ == "__main__":
    main()
