"""Reasons to doubt the results, each with what to do about it."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from iscat_bayes.common.arrays import Array
from iscat_bayes.common.errors import known
from iscat_bayes.config.model import Dataset
from iscat_bayes.experiments.landing.instrument import Instrument
from iscat_bayes.experiments.landing.pattern import CURVATURE
from iscat_bayes.experiments.landing.species import Line, Species
from iscat_bayes.results.calibrations import Calibrations

NOTABLE = 0.05  # as a share: more than a mass photometer's usual accuracy
UNLIKELY = 0.005  # a p-value
MOSTLY_OK = 0.75  # a narrow field's edge alone takes a tenth of the events


def of_movie(
    instrument: Instrument, frames: pd.DataFrame, events: pd.DataFrame, sign: int, sure: bool
) -> Iterator[str]:
    for status, effect in {
        "blank or saturated": "were left out",
        "disturbed": "are much noisier than the rest, so faint events are missed there",
    }.items():
        if (count := int((frames.status == status).sum())) > 0.01 * len(frames):
            yield f"{count:,} of {len(frames):,} frames are `{status}`, and {effect}."
    if not len(events):
        yield "No event was found. That is right for a buffer; otherwise check the focus."
        return
    if not instrument.lens.draws:
        yield (
            "There are too few events to learn the pattern from, so a stock one is used, and all "
            f"contrasts share an error of {instrument.lens.factor_sd:.0%}. To narrow it, take the "
            "`objective` from a movie with more."
        )
    if not sure:
        yield (
            "Dark and bright events are too alike in number to show which are the landings. The "
            "dark ones are taken to be. A `calibration` would settle it."
        )
    elif sign > 0:
        yield (
            "Most events are bright, and these are taken to be the landings. If molecules were "
            "mostly leaving, as in a rinse, `kind` is reversed; a `calibration` would settle it."
        )
    spot_px2 = np.pi * (instrument.pattern.width_rad / instrument.view.cutoff_rad_px) ** 2
    occupied = len(events) / len(frames) * 2 * instrument.memory * spot_px2
    if (merged := occupied / instrument.view.good.sum()) > 2 * NOTABLE:
        yield (
            f"About {merged:.0%} of the molecules land on the spot and at the time of another. "
            "Such pairs may read as one heavier molecule, and counts are low. Dilute the sample."
        )
    counts = events.status.value_counts()
    if len(events) >= 20 and counts.get("ok", 0) < MOSTLY_OK * len(events):
        listed = ", ".join(f"{n:,} `{status}`" for status, n in counts.items() if status != "ok")
        yield (
            f"Of {len(events):,} events, {listed} are left out of the species, whose shares may "
            "then be off. Dilute a crowded sample, and clean glass to which little sticks."
        )


def of_masses(
    dataset: Dataset,
    calibrations: Calibrations,
    estimates: Mapping[str, Array | float],
    species: Species | None,
    line: Line | None,
) -> Iterator[str]:
    if dataset.standard:
        yield from _of_standard(known(dataset.standard.masses_kda), species, line)
    if "spot_width_nm" in calibrations and "spot_width_nm" in estimates:
        own, other = float(estimates["spot_width_nm"]), calibrations["spot_width_nm"][0]
        if abs(own / other - 1) > NOTABLE:
            yield (
                f"The spot is {own:.0f} nm wide, but was {other:.0f} nm in the calibration. If the "
                "focus has changed, so has the contrast of a given mass: calibrate again."
            )
    if species is None:
        return
    if species.r_hat > 1.05:
        yield (
            f"The species did not converge (R-hat {species.r_hat:.2f}), as when peaks overlap. "
            "Trust the histogram, and not their masses or shares."
        )
    for number, found in enumerate(species.found.mean(axis=0), 1):
        if found < 0.5:
            yield (
                f"Only about {found:.0%} of species {number} is above the detection limit. Its "
                "mass and count are inferred from that tail, assuming that it is one pure species."
            )
    if CURVATURE * (strongest := species.contrast.mean(axis=0).max()) > NOTABLE / 5:
        yield (
            f"At a contrast of {strongest:.0%} the signal is not quite linear, so the heaviest "
            f"species may be off by {CURVATURE * strongest:.0%} more than its interval says."
        )
    for number, width in enumerate(np.percentile(species.width, 2.5, axis=0), 1):
        if width > NOTABLE:
            yield (
                f"Species {number} is wider than its events' errors explain. It may be several "
                "that are not resolved, of which its mass is then the mean."
            )
    if np.percentile(species.inflation, 2.5) > 1 + NOTABLE:
        yield (
            f"The peaks are {species.inflation.mean():.2f} times as wide as the events' errors. "
            "The species' intervals allow for that, but the errors in events.csv do not."
        )


def _of_standard(
    masses_kda: tuple[float, ...], species: Species | None, line: Line | None
) -> Iterator[str]:
    if line is None:
        peaks = species.contrast.shape[1] if species else 0
        yield (
            f"No masses are given: of {peaks} peak(s), none are in the ratios of "
            "`standard.masses_kda`. Check that list, or record more events."
        )
        return
    if missing := [f"{mass:g}" for mass in masses_kda if mass not in line.matches.values()]:
        yield (
            f"The standard's {', '.join(missing)} kDa matched no peak. The calibration rests on "
            "the others: check in calibration.pdf that they are the right ones."
        )
    if line.ambiguous:
        yield (
            "Other peaks fit `standard.masses_kda` too, and the most abundant were taken. If that "
            "is wrong, so is every mass. List more of the standard's species."
        )
    if line.p_value < UNLIKELY:
        yield (
            f"Contrast is not proportional to mass: a species of the standard is "
            f"{line.departure:.1%} off the line. The calibration's error is widened for that."
        )
