"""Rate tables as people read them: in relativities or in effects, as data frames, and their changes in words."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from lqa._core.types import Floats
from lqa._families.links import LINKS
from lqa._families.rules import FamilyRules
from lqa._model.rates.sides import Levels, TableSide
from lqa._model.rates.tables import RateTable

# A spreadsheet keeps 15 digits, so a number that is within this share of another has not been edited.
SAME = 1e-14
SHOWN = 1e-3  # Two cells that say one thing agree if they do so in the digits that they show.
_MAX_CHANGES = 12  # that a step of the history spells out
_MARKS = {"bins": "edges", "curve": "knots", "number": "base"}


class Notation(NamedTuple):
    family: FamilyRules

    @property
    def is_relative(self) -> bool:
        return self.family.link == "log"

    @property
    def column(self) -> str:
        return "relativity" if self.is_relative else "effect"

    def shown(self, effects: Floats | float) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(effects) if self.is_relative else np.asarray(effects)

    def effect(self, shown: float, where: str) -> float:
        if not math.isfinite(shown) or (self.is_relative and shown <= 0):
            kind = "a finite number" + " above 0" * self.is_relative
            raise ValueError(f"{where} is {shown:g}, but the {self.column} must be {kind}. Correct it.")
        return math.log(shown) if self.is_relative else shown

    def is_same(self, first: Floats | float, second: Floats | float) -> Floats:
        """Whether two effects show alike. That they both have no price counts too."""
        return np.isclose(first, second, SAME, SAME * self.is_relative, equal_nan=True)

    def mean(self, eta: Floats | float) -> Floats:
        with np.errstate(all="ignore"):
            return self.shown(eta) if self.is_relative else self.family.mean(np.atleast_1d(eta)).reshape(np.shape(eta))

    def eta(self, mean: float, where: str) -> float:
        low, high = (0, np.inf) if self.is_relative else self.family.mean_range
        if not low < mean < high:
            raise ValueError(
                f"{where} is {mean:g}, but the base rate must lie between {low:g} and {high:g}. Correct it."
            )
        with np.errstate(all="ignore"):
            return float(LINKS[self.family.link].forward(np.array([mean]))[0])


def prefixes(table: RateTable) -> list[str]:
    """What the headings of each side's columns start with."""
    return [f"{side.name} " * (len(table.sides) > 1) for side in table.sides]


def frame_of(table: RateTable, notation: Notation) -> pd.DataFrame:
    listed = [table.listed(axis) for axis in range(len(table.sides))]
    cells, columns = [each.ravel() for each in np.meshgrid(*listed, indexing="ij")], {}
    for side, prefix, places in zip(table.sides, prefixes(table), cells, strict=True):
        columns[f"{prefix}level"] = [side.places[place] for place in places.tolist()]
        columns |= {prefix + key: np.append(numbers, [np.nan] * 2)[places] for key, numbers in side.keys().items()}
    return pd.DataFrame(columns | {notation.column: notation.shown(table.effects[tuple(cells)])})


def _marks(side: TableSide) -> list[float]:
    """The edges, the knots or the base."""
    return sorted({mark for marks in side.keys().values() for mark in marks.tolist() if math.isfinite(mark)})


def change_in_words(old: RateTable | None, new: RateTable, notation: Notation) -> str | None:
    """A step of the history; None if nothing has changed."""
    n_rows = math.prod(len(new.listed(axis)) for axis in range(len(new.sides)))
    if old is None or not old.is_like(new):
        return f"{'Added' if old is None else 'Replaced'} the table {new.name}, with {n_rows} rows."
    changes, before = [], old.on(new.sides).effects
    for axis, (was, side) in enumerate(zip(old.sides, new.sides, strict=True)):
        if isinstance(side, Levels):
            np.moveaxis(before, axis, 0)[np.flatnonzero(~np.isin(side.labels, was.labels))] = np.nan
            changes += [f"{label} removed" for label in was.labels if label not in side.place_of]
        elif (marks := _marks(side)) != _marks(was):
            where = ", ".join(f"{mark:.6g}" for mark in marks) or "none"
            changes.append(f"the {_MARKS[side.kind]} of {side.name} now at {where}")
    for cell in map(tuple, np.argwhere(~notation.is_same(before, new.effects))):
        was_at, now_at = (float(notation.shown(effects[cell])) for effects in (before, new.effects))
        how = "added at" if math.isnan(was_at) else f"from {was_at:.6g} to"
        changes.append(f"{new.label(cell)} removed" if math.isnan(now_at) else f"{new.label(cell)} {how} {now_at:.6g}")
    rest = f"; and {len(changes) - _MAX_CHANGES} more" * (len(changes) > _MAX_CHANGES)
    return f"Changed {new.name}: {'; '.join(changes[:_MAX_CHANGES])}{rest}." if changes else None
