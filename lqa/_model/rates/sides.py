"""What a rate table is looked up by: levels, bins, knots, or the units of a number.

A side has a place for each of its `labels`, then one for any other level, and last one for a missing value. A position
between two places stands for the straight line between their effects.
"""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.cached import cached_property
from lqa._core.messages import suggestion
from lqa._core.types import Floats
from lqa._data.factors import Factor, level_label, missing_level_name, other_level_name, training_codes
from lqa._data.precision import snapped
from lqa._formula.coding import Coding
from lqa._formula.functions.bins import bin_labels, break_labels
from lqa._formula.intervals import binned
from lqa._model.ranges import ends_of_levels
from lqa._model.rates.expressions import Expression

PER_UNIT = "per unit"


class NoSuchRow(ValueError):
    """A table, or a row of one, that a tariff lacks."""


@dataclass(frozen=True, eq=False)
class TableSide:
    expression: Expression
    labels: tuple[str, ...]
    lists_missing: bool = field(default=False, kw_only=True)  # even if a missing value has no effect

    kind = ""

    @property
    def name(self) -> str:
        return self.expression.name

    @property
    def other(self) -> int:
        return len(self.labels)

    @property
    def missing(self) -> int:
        return len(self.labels) + 1

    @cached_property
    def places(self) -> tuple[str, ...]:
        return (*self.labels, other_level_name(self.labels), missing_level_name(self.labels))

    @cached_property
    def place_of(self) -> dict[str, int]:
        """The places that can have a price, by name."""
        return {name: k for k, name in enumerate(self.places) if k != self.other or isinstance(self, Levels)}

    def is_like(self, other: "TableSide") -> bool:
        """Whether the two have a `union`."""
        return type(self) is type(other) and self.expression.is_like(other.expression)

    def union(self, other: Any) -> "TableSide":
        return self

    def positions(self, finer: Any) -> Floats:
        """Where the labels of a side that is like this one stand."""
        return np.arange(float(len(self.labels)))

    def has(self, value: Any) -> bool:
        return self._place(value) is not None

    def position(self, value: Any) -> float:
        """Where one value of the variable stands, or one of the `places`."""
        if (found := self._place(value)) is None:
            raise NoSuchRow(f"{self.name!r} has no row {value!r}. {suggestion(value, self.labels)}")
        return found

    def _place(self, value: Any) -> float | None:
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return self.missing
        return self.place_of[value] if isinstance(value, str) and value in self.place_of else self._find(value)

    def _find(self, value: Any) -> float | None:
        return None

    def with_place_for(self, value: Any, main: "TableSide | None") -> "TableSide":
        """`main` is the side of the predictor's own table, if this one is of another."""
        return self

    def keys(self) -> dict[str, Floats]:
        """The numbers that stand beside the labels in a table."""
        return {}

    # As a part of a model

    def variable(self) -> tuple[Expression, tuple[str, ...] | None]:
        """What is evaluated, and its levels if it is a factor."""
        return self.expression, None

    def coding(self, suffixes: tuple[str, ...], missing_column: int | None) -> Coding:
        """The coding without a label and without unseen levels."""
        return Coding("", suffixes, np.arange(len(self.labels)), missing_column=missing_column)

    @property
    def details(self) -> dict[str, Any]:
        """See `terms_of`."""
        return {}


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


@dataclass(frozen=True, eq=False)
class Levels(TableSide):
    reference: int = 0
    is_ordered: bool = False
    ends: Floats | None = None  # of the intervals of cut(), which the formula fixes
    is_right_closed: bool = True

    kind = "levels"

    def codes(self, labels: Sequence[str]) -> list[int]:
        """The places that `predict` finds for these labels."""
        codes = training_codes(Factor(np.arange(len(labels)), tuple(labels)), self.labels)
        return [codes.get(label, self.other) for label in labels]

    def with_labels(self, labels: Sequence[str]) -> "Levels":
        """The levels that stay keep their order. New numbers go to their place in it, and other new levels end it."""
        wanted, known = set(labels), set(self.labels)
        new = [label for label in labels if label not in known]
        labels = [*(label for label in self.labels if label in wanted), *new]
        if new and (ends := ends_of_levels(labels)):
            labels = [label for _, label in sorted(zip(ends, labels, strict=True))]
        reference = self.labels[self.reference] if self.labels else None
        return replace(
            self,
            labels=tuple(labels),
            reference=labels.index(reference) if reference in wanted else 0,
            is_ordered=self.is_ordered and (not new or bool(ends)),
        )

    def with_new(self, labels: Sequence[str]) -> "Levels":
        new = [label for label, code in zip(labels, self.codes(labels), strict=True) if code == self.other]
        return self.with_labels([*self.labels, *new])

    def union(self, other: "Levels") -> "Levels":
        if set(self.labels) < set(other.labels):
            return replace(other, reference=other.labels.index(self.labels[self.reference]))
        return self.with_new(other.labels)

    def positions(self, finer: "Levels") -> Floats:
        return np.array(self.codes(finer.labels), dtype=float)

    def with_place_for(self, value: Any, main: TableSide | None) -> "Levels":
        if self.has(value) or not isinstance(main, Levels) or not main.has(value):
            return self
        return self.with_new([main.labels[int(main.position(value))]])

    def _find(self, value: Any) -> float | None:
        if self.ends is not None and is_number(value):
            holding = np.flatnonzero((self.ends[:, 0] <= value) & (value <= self.ends[:, 1]))
            in_order = holding[np.argsort(self.ends[holding, 0])]
            return in_order[0 if self.is_right_closed else -1] if len(holding) else None
        label = level_label(value)
        code = self.place_of[label] if label in self.place_of else self.codes([label])[0]
        if code == self.other and isinstance(value, bool | np.bool_):
            code = self.codes(("FALSE", "TRUE"))[int(value)]
        return None if code == self.other else code

    def variable(self) -> tuple[Expression, tuple[str, ...]]:
        return self.expression, self.labels

    def coding(self, suffixes: tuple[str, ...], missing_column: int | None) -> Coding:
        return replace(super().coding(suffixes, missing_column), reference=self.reference)

    @property
    def details(self) -> dict[str, Any]:
        return {"ordered": True} if self.is_ordered else {}


def _named(values: Floats, names: dict[float, str]) -> tuple[str, ...]:
    """Edges and knots keep the names that they have, unless two would then have the same."""
    in_full = break_labels(values, 15)
    kept = [names.get(value, name) for value, name in zip(values.tolist(), in_full, strict=True)]
    return tuple(kept if len(set(kept)) == len(kept) else in_full)


@dataclass(frozen=True, eq=False)
class Bins(TableSide):
    """They are closed on the right, and the outer ones are open-ended."""

    edges: Floats = field(default_factory=lambda: np.zeros(0))
    snaps: bool = True

    kind = "bins"

    @property
    def _edge_names(self) -> dict[float, str]:
        return dict(zip(self.edges.tolist(), (label[:-1].rpartition(",")[2] for label in self.labels), strict=False))

    def with_edges(self, edges: Floats, names: dict[float, str] | None = None) -> "Bins":
        labels = bin_labels(_named(edges, (names or {}) | self._edge_names))
        return replace(self, labels=tuple(labels), edges=edges)

    def union(self, other: "Bins") -> "Bins":
        return self.with_edges(np.union1d(self.edges, other.edges), other._edge_names)

    def positions(self, finer: "Bins") -> Floats:
        return np.searchsorted(self.edges, np.append(finer.edges, np.inf)).astype(float)

    def bins_of(self, values: Floats) -> Any:
        return np.searchsorted(self.edges, snapped(values, self.edges) if self.snaps else values)

    def _find(self, value: Any) -> float | None:
        return self.bins_of(np.array([float(value)]))[0] if is_number(value) else None

    def keys(self) -> dict[str, Floats]:
        return {"from": np.append(-np.inf, self.edges), "to": np.append(self.edges, np.inf)}

    def variable(self) -> tuple[Expression, tuple[str, ...]]:
        node = binned(self.expression.node, float(len(self.labels)))
        state = {"breaks": self.edges, "ends": list(self._edge_names.values()), "snaps": self.snaps}
        return Expression(node, {**self.expression.states, node.source: state}, self.expression.recipe), self.labels

    @property
    def details(self) -> dict[str, Any]:
        return {"ordered": True}


@dataclass(frozen=True, eq=False)
class Knots(TableSide):
    knots: Floats = field(default_factory=lambda: np.zeros(0))
    special: tuple[float, ...] = ()  # see `CurveTerm`
    detached: tuple[float, ...] = ()

    kind = "curve"

    @property
    def _knot_names(self) -> dict[float, str]:
        return dict(zip(self.knots.tolist(), self.labels, strict=True))

    def with_knots(self, knots: Floats, names: dict[float, str] | None = None) -> "Knots":
        return replace(self, labels=_named(knots, (names or {}) | self._knot_names), knots=knots)

    def union(self, other: "Knots") -> "Knots":
        both = self.with_knots(np.union1d(self.knots, other.knots), other._knot_names)
        return replace(both, special=(*self.special, *other.special), detached=(*self.detached, *other.detached))

    def positions(self, finer: "Knots") -> Floats:
        return np.interp(finer.knots, self.knots, np.arange(len(self.knots)))

    def _find(self, value: Any) -> float | None:
        return np.interp(float(value), self.knots, np.arange(len(self.knots))) if is_number(value) else None

    def with_place_for(self, value: Any, main: TableSide | None) -> "Knots":
        is_finite = is_number(value) and np.isfinite(float(value))
        return self.with_knots(np.union1d(self.knots, float(value))) if is_finite else self

    def keys(self) -> dict[str, Floats]:
        return {"at": self.knots}

    def coding(self, suffixes: tuple[str, ...], missing_column: int | None) -> Coding:
        return Coding("", suffixes, knots=self.knots, missing_column=missing_column)

    @property
    def details(self) -> dict[str, Any]:
        special, detached = (
            np.flatnonzero(np.isin(self.knots, each)).tolist() for each in (self.special, self.detached)
        )
        return {"special": special, "detached": detached if len(detached) < len(self.knots) else []}


@dataclass(frozen=True, eq=False)
class Units(TableSide):
    """The effects are for each unit of a number beyond its `origin`, or of each column of a basis."""

    origin: float = 0.0
    fill: Floats | None = None  # the mean in training, against which a missing value is plotted

    kind = "number"

    def is_like(self, other: TableSide) -> bool:
        return super().is_like(other) and self.labels == other.labels

    def keys(self) -> dict[str, Floats]:
        return {"base": np.array([self.origin])} if len(self.labels) == 1 else {}

    def coding(self, suffixes: tuple[str, ...], missing_column: int | None) -> Coding:
        fill = np.full(len(self.labels), self.origin) if self.fill is None else self.fill
        suffixes = ("", *suffixes[1:]) if len(self.labels) == 1 else suffixes
        return Coding("", suffixes, missing_column=missing_column, fill=None if missing_column is None else fill)

    @property
    def details(self) -> dict[str, Any]:
        return {"origin": self.origin} if self.origin else {}
