"""The page's tables, as text rounded to its precision."""

import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from iscat_bayes.figures import stored
from iscat_bayes.figures.quantities import (
    HEADLINE,
    Estimate,
    label,
    name_and_unit,
    number,
    rounded,
    stated,
)
from iscat_bayes.results.stored import Results

COLUMNS = ("Quantity", "Value", "95 % interval", "Unit")
EVENT, TIMES = "event_detected", ("half_time_s", "duration_s")


@dataclass(frozen=True)
class Table:
    columns: tuple[str, ...]
    rows: list[tuple[str, ...]]


def summary_tables(results: Results) -> tuple[Table, Table]:
    """The headline numbers, a row per particle if there are many, and all the other numbers."""
    found = stored.particles(results)
    values: dict[int, dict[str, Estimate]] = {particle: {} for particle in found}
    rows = results.summary[["particle", "quantity", *Estimate._fields]]
    for particle, quantity, *numbers in rows.to_numpy():
        if particle in values:
            values[particle][quantity] = Estimate(*numbers)
    present = dict.fromkeys(quantity for own in values.values() for quantity in own)
    headline = [q for q in present if re.fullmatch(r"species_\d+_(mass_kda|share|count)", q)]
    headline += [quantity for quantity in HEADLINE if quantity in present]
    others = [quantity for quantity in present if quantity not in (*headline, EVENT)]
    if len(found) > 1:
        return _by_particle(values, headline), _by_particle(values, others)
    own = next(iter(values.values()), {})
    return _by_quantity(own, headline), _by_quantity(own, others)


def _by_quantity(own: dict[str, Estimate], quantities: list[str]) -> Table:
    rows: list[tuple[str, ...]] = []
    for quantity in quantities:
        name, unit = name_and_unit(quantity)
        if rough := _rough(own, quantity):
            rows.append((name, rough, "", unit))
        elif reason := _missing(own, quantity):
            rows.append((name, reason, "", ""))
        else:
            value, interval = rounded(own[quantity])
            plain = pd.isna(own[quantity].sd)  # a count or a check, which has no interval
            rows.append((name, value, interval or ("" if plain else "fixed"), unit))
    return Table(COLUMNS, rows)


def _by_particle(values: dict[int, dict[str, Estimate]], quantities: list[str]) -> Table:
    rows = [
        (str(particle), *(_cell(own, q) for q in quantities)) for particle, own in values.items()
    ]
    return Table(("Particle", *map(label, quantities)), rows if quantities else [])


def _cell(own: dict[str, Estimate], quantity: str) -> str:
    """The interval goes under the value, so that the sizes are not pushed out of sight."""
    words = _rough(own, quantity) or _missing(own, quantity)
    return words or stated(own[quantity]).replace(" (", "\n(")


def _rough(own: dict[str, Estimate], quantity: str) -> str:
    """An uncalibrated size rests on optics without loss, whose error no interval holds."""
    if not quantity.startswith("uncalibrated_") or _missing(own, quantity):
        return ""
    return f"roughly {number(float(f'{own[quantity].mean:.2g}'))}"


def _missing(own: dict[str, Estimate], quantity: str) -> str:
    if quantity in TIMES and EVENT in own and not own[EVENT].mean:
        return "no event"
    return "not measured" if quantity not in own or pd.isna(own[quantity].mean) else ""


def counts(results: Results, column: str) -> str:
    """Such as "ok: 98, poor fit: 2"."""
    values = results.frames.get(column, pd.Series()).value_counts()
    return ", ".join(f"{value}: {n:,}" for value, n in values.items()) or "none"


def csv_table(path: Path) -> Table:
    """Any CSV file. Its text stays as written, except that long decimals are shortened."""
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
    except pd.errors.EmptyDataError:
        return Table((), [])
    rows = [tuple(map(_shortened, table.columns, row)) for row in table.to_numpy()]
    return Table(tuple(table.columns), rows)


def _shortened(column: str, text: str) -> str:
    try:
        decimal = "." in text and column not in ("dataset", "name")
        return number(float(text), figures=5) if decimal else text
    except ValueError:
        return text
