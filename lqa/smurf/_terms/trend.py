"""Trend filtering (Kim, Koh, Boyd and Gorinevsky 2009; Tibshirani 2014)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lqa._core.cached import cached_property
from lqa._core.coded import Part
from lqa._core.messages import DataWarning, listing, warn
from lqa._core.types import Bools, Floats, Ints
from lqa._data.factors import GAP
from lqa.smurf._terms.base import Bands, Rated, Term, TermMoments, no_positions
from lqa.smurf._terms.knots import Interpolated, curve_of, ramps, with_whole_rows
from lqa.smurf._terms.penalty import Component, PenaltyBuilder, TermWeights
from lqa.smurf._terms.requests import Request
from lqa.smurf._terms.values import is_usual_code

BINS = 24
# Neighbouring bends stand in for each other, so that a lasso of the full weight would flatten the curve.
_BEND_SHARE = 0.5
# A knot is thin if the rows lie this many times as densely elsewhere.
_THIN = 4.0


@dataclass(frozen=True, eq=False)
class Trend(Interpolated):
    """b[k] is the slope before knot k, b[0] is 0, and after them comes the effect of a missing value.

    The summands are the change of slope at each inner knot, the total of all rises and falls, and that last effect.
    """

    pen, settings, is_rounded = "trend", ("monotone",), False

    monotone: int = 0
    special: Ints = field(default_factory=no_positions)  # see `Curve`
    detached: Ints = field(default_factory=no_positions)

    @classmethod
    def from_formula(cls, request: Request) -> Term:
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
        labels = tuple(name + (point if point == GAP else f"@{point}") for point in side.suffixes)
        return cls(
            name,
            labels,
            codings=(side,),
            points=side.suffixes,
            monotone=request.monotone,
            special=special,
            detached=detached,
        )

    @property
    def knots(self) -> Floats:
        return self.codings[0].knots  # type: ignore[return-value]

    @cached_property
    def _is_jump(self) -> Bools:
        """Which pieces lead to a special value."""
        is_special = np.isin(np.arange(len(self.knots)), self.special)
        return is_special[:-1] | is_special[1:]

    @cached_property
    def _widths(self) -> Floats:
        """Of the pieces, against the median one. So a slope does not depend on the unit of the number.

        How far away a special value lies means nothing, so a jump counts as a median piece.
        """
        widths, is_jump = np.diff(self.knots), self._is_jump
        return np.where(is_jump, 1.0, widths / (1.0 if is_jump.all() else np.median(widths[~is_jump])))

    @cached_property
    def _reaches(self) -> Floats:
        """For each inner knot, about how far a change of slope acts before the next can undo it."""
        return 2 / (1 / self._widths[:-1] + 1 / self._widths[1:])

    @property
    def _slopes(self) -> slice:
        return slice(1, len(self.knots))

    def basis(self, mean: Floats) -> Floats:
        basis = ramps(self.codings[0], mean)
        basis[:, self._slopes] *= self._widths
        return basis

    def _by_summand(self, bends: Any, total: float, gap: float) -> Floats:
        return np.array([*np.broadcast_to(bends, len(self._reaches)), total, *[gap] * (self.size - len(self.knots))])

    @property
    def summands(self) -> list[str]:
        return [*self.points[1 : len(self.knots) - 1], "(variation)", *self.points[len(self.knots) :]]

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
        """Of an effect that rises by 1 in all, and by the same amount in each piece."""
        return 1 / self._widths / max(len(self._widths), 1)

    @cached_property
    def _special_slopes(self) -> Floats:
        """A column for each special value, of an effect that is 1 there and 0 at all other knots."""
        return np.diff(np.equal.outer(np.arange(len(self.knots)), self.special).astype(float), axis=0)

    def components(self, mean: Floats) -> list[Component]:
        """A line in the number, a line in its rank, which an outlier cannot tilt, the bends, and special values."""
        count, n_bends = len(self.knots), len(self._reaches)
        line, rank, bends = (np.zeros((self.size, width)) for width in (int(count > 1), int(count > 2), n_bends))
        line[self._slopes] = 1 / (self._widths.sum() or 1.0)
        rank[self._slopes] = self._rank_slopes[:, None]
        slopes = np.tril(np.ones((count - 1, n_bends)), -1) / self._reaches
        # A bend leaves the slope of the average row as it is.
        rows = mean[: count - 1] + mean[1:count]
        bends[self._slopes] = slopes - rows @ slopes / (rows.sum() or 1.0)
        special = np.zeros((self.size, len(self.special)))
        special[self._slopes] = self._special_slopes
        parts = {"line": line, "rank": rank, "bends": bends, "special": special, GAP: np.eye(self.size)[:, count:]}
        return [Component((self.name, part), basis) for part, basis in parts.items()]

    def matched_weights(self, deviations: Mapping[Any, float], counts: Mapping[Any, int], b: Floats) -> Floats:
        parts = ("line", "rank", "bends", "special", GAP)
        line, rank, bends, special, gap = (deviations.get((self.name, part), 1.0) for part in parts)
        of_bends = np.hypot(bends / self._reaches, rank * np.diff(self._rank_slopes))
        of_bends = np.hypot(of_bends, special * np.linalg.norm(np.diff(self._special_slopes, axis=0), axis=1))
        return self._by_summand(_BEND_SHARE / of_bends, 1 / max(line, self._variation(b)), 1 / gap)

    def add_penalty(self, penalty: PenaltyBuilder, span: slice, weights: TermWeights) -> None:
        bends, (total,), gap = np.split(weights.rows, [len(self._reaches), len(self._reaches) + 1])
        before = np.arange(1, len(self.knots) - 1)
        penalty.add_differences(span, before + 1, before, bends)
        penalty.l1[span][1:] = np.append(total * self._widths, gap)
        penalty.sign[span][self._slopes] = self.monotone

    def cluster_keys(self, b: Floats, effects: Floats) -> Floats:
        """A knot is in the straight piece that starts at it, and the last knot in the last piece."""
        slopes, count = b[self._slopes], len(self.knots)
        # Equal slopes make no straight line across a jump, unless they are 0.
        is_jump = self._is_jump & (slopes != 0)
        pieces = np.cumsum((np.diff(slopes, prepend=np.nan) != 0) | is_jump | np.append(False, is_jump)[:-1])
        pieces = np.append(pieces, pieces[-1]) if slopes.any() else np.zeros(count)
        return np.append(pieces, (count + 1.0) * (b[count:] != 0))

    def corners(self, clusters: Ints) -> Ints:
        """The knots at the ends, and those where the slope changes."""
        count = len(self.knots)
        return np.union1d([0, count - 1], np.flatnonzero(np.diff(clusters[:count])) + 1)

    def bands(self, part: Part, moments: TermMoments) -> Bands:
        """Up to each knot, beyond the last, and then the missing values."""
        assert part.codes is not None and part.values is not None
        column = part.codes.astype(np.intp) + (part.values[:, 1:] > 0).sum(axis=1)
        return Bands(column + (column >= len(self.knots)), self.size + 1)

    def largest(self, exposure: Floats) -> int:
        return int(exposure[: len(self.knots)].argmax())

    def showing(self, clusters: Ints, base: int | None) -> Ints:
        """The base becomes a corner."""
        return clusters if base is None else 2 * clusters + (np.arange(len(clusters)) >= base)

    def rated(self, levels: Sequence[str], clusters: Ints, totals: Floats, effects: Floats) -> Iterator[Rated]:
        count = len(self.knots)
        corners, shares = _shares_of_rows(self.knots, self.corners(clusters), totals[:count, 0])
        shown = np.append(corners, np.arange(count, self.size))
        names = [levels[k] for k in shown.tolist()]
        if count > 1 and not effects[:count].any():
            last = len(corners) - 1
            shares, shown, names = (
                np.ones((1, count)),
                shown[last:],
                [f"{names[0]} to {names[last]}", *names[last + 1 :]],
            )
        return map(Rated, names, with_whole_rows(np.vstack((shares @ totals[:count], totals[count:]))), effects[shown])


def _shares_of_rows(knots: Floats, corners: Ints, rows: Floats) -> tuple[Ints, Floats]:
    """The knots that a table shows, and their shares in the `rows` of every knot.

    A share goes by nearness, but a thin knot's shrinks with its density. Where both ends of a piece are thin, its
    densest knot is shown too.
    """
    if len(knots) == 1:
        return corners, np.ones((1, 1))
    density = rows / np.convolve(np.diff(knots), [1, 1])
    pieces = list(zip(corners[:-1], corners[1:], strict=True))
    peaks = [start + density[start : end + 1].argmax() for start, end in pieces]
    is_between = [density[peak] > _THIN * density[[*piece]].max() for peak, piece in zip(peaks, pieces, strict=True)]
    shown = np.union1d(corners, np.compress(is_between, peaks))
    nearness = np.array([np.interp(knots, knots[shown], unit) for unit in np.eye(len(shown))])
    shares = nearness * np.clip(_THIN * density[shown, None] / (density.max() or 1.0), 1e-12, 1)
    return shown, shares / shares.sum(axis=0)
