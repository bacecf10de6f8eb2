"""The page's captions are those of `snakemake --report`: a paragraph in each NAME.rst."""

from pathlib import Path


def read_captions(folder: Path) -> dict[str, str]:
    # A leading "(a)" is escaped there, as it would start a list.
    return {
        file.stem: " ".join(file.read_text("utf-8").removeprefix("\\").split())
        for file in sorted(folder.glob("*.rst"))
    }
