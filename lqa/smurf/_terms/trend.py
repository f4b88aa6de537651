"""Trend filtering (Kim, Koh, Boyd and Gorinevsky 2009; Tibshirani 2014)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lqa._core.cached import cached_property
from lqa._core.messages import DataWarning, listing, warn
from lqa._core.types import Bools, Floats, Ints
from lqa._data.factors import MISSING_LEVEL
from lqa.smurf._terms.base import PenalizedTerm, no_positions
from lqa.smurf._terms.knots import curve_of, ramps
from lqa.smurf._terms.penalty import Component, PenaltyBuilder, TermWeights
from lqa.smurf._terms.requests import Request
from lqa.smurf._terms.values import is_usual_code

BINS = 24
# Neighbouring changes of slope stand in for each other, so that a lasso of the full weight would flatten the curve.
_SHARE_FOR_CHANGES = 0.5
# The keys of a trend's variances, as the cases recorded from mgcv name them. The third is for the changes of slope.
_COMPONENTS = ("line", "rank", "bends", "special", MISSING_LEVEL)


@dataclass(frozen=True, eq=False)
class Trend(PenalizedTerm):
    """b[k] is the slope before knot k, b[0] is 0, and after them comes the effect of a missing value.

    The summands are the change of slope at each inner knot, the total of all rises and falls, and that last effect.
    """

    pen, settings, is_rounded = "trend", ("monotone",), False
    is_in_r, has_knots = False, True

    monotone: int = 0
    special: Ints = field(default_factory=no_positions)  # see `Curve`
    detached: Ints = field(default_factory=no_positions)

    @classmethod
    def from_formula(cls, request: Request) -> PenalizedTerm:
        name, (variable,) = request.name, request.variables
        if variable.is_factor:
            raise ValueError(f'trend is for numbers, but {name!r} has levels. Use pen="flasso" or "ridge".')
        side, special, detached = curve_of(variable, BINS if request.bins is None else request.bins)
        if np.isinf(variable.known()[0]).any():
            warn(
                f"{name!r} has infinite values, which count as the nearest finite one. To give them an effect of their "
                'own, make them NaN and use missing="level".',
                DataWarning,
            )
        # Other special values are as often ordinary ones, like the top of a series of doses.
        codes = [side.suffixes[k] for k in detached.tolist() if is_usual_code(side.knots[k])]  # type: ignore[index]
        if request.monotone and codes:
            warn(
                f"{name!r} seems to hold the codes {listing(codes, 20)}, which monotone binds like its other values. "
                'To give them an effect of their own, make them NaN and use missing="level".',
                DataWarning,
            )
        labels = tuple(name + (point if point == MISSING_LEVEL else f"@{point}") for point in side.suffixes)
        return cls(name, labels, codings=(side,), monotone=request.monotone, special=special, detached=detached)

    @property
    def knots(self) -> Floats:
        return self.codings[0].knots  # type: ignore[return-value]

    @cached_property
    def _is_jump(self) -> Bools:
        """Which pieces begin or end at a special value."""
        is_special = np.isin(np.arange(len(self.knots)), self.special)
        return is_special[:-1] | is_special[1:]

    @cached_property
    def _widths(self) -> Floats:
        """The widths of the pieces, against the median one. So a slope does not depend on the unit of the number.

        How far away a special value lies means nothing, so a jump counts as a median piece.
        """
        widths, is_jump = np.diff(self.knots), self._is_jump
        return np.where(is_jump, 1.0, widths / (1.0 if is_jump.all() else np.median(widths[~is_jump])))

    @cached_property
    def _reaches(self) -> Floats:
        """The distance, roughly, over which a change of slope at each inner knot acts before the next can undo it."""
        return 2 / (1 / self._widths[:-1] + 1 / self._widths[1:])

    @property
    def _slopes(self) -> slice:
        return slice(1, len(self.knots))

    def basis(self, mean: Floats) -> Floats:
        basis = ramps(self.codings[0], mean)
        basis[:, self._slopes] *= self._widths
        return basis

    def _by_summand(self, changes: Any, total: float, missing: float) -> Floats:
        n_missing = self.size - len(self.knots)
        return np.array([*np.broadcast_to(changes, len(self._reaches)), total, *[missing] * n_missing])

    @property
    def summands(self) -> list[str]:
        points, count = self.codings[0].suffixes, len(self.knots)
        return [*points[1 : count - 1], "(variation)", *points[count:]]

    def equal_weights(self) -> Floats:
        """As in trend filtering, a straight line is free."""
        return self._by_summand(1.0, 0.0, 1.0)

    def _variation(self, b: Floats) -> float:
        return float(np.abs(b[self._slopes]) @ self._widths)

    def sizes(self, b: Floats, squares: Mapping[Any, float]) -> Floats:
        return self._by_summand(np.abs(np.diff(b[self._slopes])), self._variation(b), abs(b[-1]))

    def balance(self, counts: Floats, n_rows: int) -> Floats:
        return self._by_summand(self._reaches, 1.0, 1.0)

    @cached_property
    def _rank_slopes(self) -> Floats:
        """The slopes of an effect that rises by 1 in all, and by the same amount in each piece."""
        return 1 / self._widths / max(len(self._widths), 1)

    @cached_property
    def _special_slopes(self) -> Floats:
        """A column for each special value, of an effect that is 1 there and 0 at all other knots."""
        return np.diff(np.equal.outer(np.arange(len(self.knots)), self.special).astype(float), axis=0)

    def components(self, mean: Floats) -> list[Component]:
        """Lines in the number and in its rank, which an outlier cannot tilt; changes of slope; and special values."""
        count, n_changes = len(self.knots), len(self._reaches)
        line, rank, changes = (np.zeros((self.size, width)) for width in (int(count > 1), int(count > 2), n_changes))
        line[self._slopes] = 1 / (self._widths.sum() or 1.0)
        rank[self._slopes] = self._rank_slopes[:, None]
        slopes = np.tril(np.ones((count - 1, n_changes)), -1) / self._reaches
        # A change of slope leaves the slope of the average row as it is.
        rows = mean[: count - 1] + mean[1:count]
        changes[self._slopes] = slopes - rows @ slopes / (rows.sum() or 1.0)
        special = np.zeros((self.size, len(self.special)))
        special[self._slopes] = self._special_slopes
        bases = line, rank, changes, special, np.eye(self.size)[:, count:]
        return [Component((self.name, part), basis) for part, basis in zip(_COMPONENTS, bases, strict=True)]

    def matched_weights(self, deviations: Mapping[Any, float], counts: Mapping[Any, int], b: Floats) -> Floats:
        line, rank, changes, special, missing = (deviations.get((self.name, part), 1.0) for part in _COMPONENTS)
        of_changes = np.hypot(changes / self._reaches, rank * np.diff(self._rank_slopes))
        of_changes = np.hypot(of_changes, special * np.linalg.norm(np.diff(self._special_slopes, axis=0), axis=1))
        return self._by_summand(_SHARE_FOR_CHANGES / of_changes, 1 / max(line, self._variation(b)), 1 / missing)

    def add_penalty(self, penalty: PenaltyBuilder, span: slice, weights: TermWeights) -> None:
        changes, (total,), missing = np.split(weights.rows, [len(self._reaches), len(self._reaches) + 1])
        before = np.arange(1, len(self.knots) - 1)
        penalty.add_differences(span, before + 1, before, changes)
        penalty.l1[span][1:] = np.append(total * self._widths, missing)
        penalty.sign[span][self._slopes] = self.monotone

    @property
    def details(self) -> dict[str, Any]:
        return {"special": self.special.tolist(), "detached": self.detached.tolist()}
