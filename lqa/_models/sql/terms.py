"""The effect of each term of a formula."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lqa._core.coded import MISSING
from lqa._core.types import Floats
from lqa._formula.coding import Coding
from lqa._formula.encoder import FormulaEncoder, width_of
from lqa._models.sql.expression import Sql, Value, case, finite, is_null, known
from lqa._models.sql.infinity import Number
from lqa._models.sql.variables import Untranslatable, Variables

# A knot that is off the line through its neighbours by less than this share of the largest effect is no corner.
_STRAIGHT = 1e-15


def _corners(knots: Floats, effects: Floats) -> list[int]:
    """`effects` are knots x whatever else the term has."""
    corners, tolerance = [0], _STRAIGHT * len(knots) * np.abs(effects).max(initial=0)
    for end in range(2, len(knots)):
        start = corners[-1]
        shares = (knots[start:end] - knots[start]) / (knots[end] - knots[start])
        line = effects[start] + np.multiply.outer(shares, effects[end] - effects[start])
        if np.abs(line - effects[start:end]).max(initial=0) > tolerance:
            corners.append(end - 1)
    return [*corners, len(knots) - 1] if len(knots) > 1 else corners


def _of_column(b: Floats, column: int) -> Floats:
    """A row in no column has zeros, and so is still NULL if another of its variables is."""
    return b[column] if column >= 0 else np.zeros(b.shape[1:])


class Effects:
    """A term is written one variable at a time, from the last: each turns the effects of the rest into its own."""

    def __init__(self, encoder: FormulaEncoder, unseen: str) -> None:
        self.encoder, self.variables = encoder, Variables(encoder.recipe)
        self.nodes = {node.label: node for node in encoder.recipe.variables}
        self.unseen_codes = encoder.unseen_codes(unseen)

    def of_terms(self, slopes: Floats) -> list[tuple[str, Value]]:
        """Each effect comes after its term's label."""
        effects, start = [], 0
        for term in self.encoder.terms:
            b = slopes[start : start + width_of(term)].reshape([coding.width for coding in term[::-1]])
            start += b.size
            # A variable with knots writes the rest twice, so it goes inside a factor.
            order = sorted(range(len(term)), key=lambda k: term[::-1][k].knots is not None)
            label = ":".join(coding.label for coding in term)
            effects.append((label, self._effect([term[::-1][k] for k in order], b.transpose(order))))
        return effects

    def of_offsets(self) -> list[tuple[str, Number]]:
        return [(node.label, self.variables.number(node)) for node in self.encoder.recipe.offsets]

    def _effect(self, codings: Sequence[Coding], b: Floats) -> Any:
        """`b` has an axis for each of the codings."""
        if not codings:
            return float(b)
        coding = codings[0]
        if coding.label in self.encoder.recipe.levels:
            return self._by_level(coding, codings[1:], b)
        if coding.knots is not None:
            return self._between_knots(coding, coding.knots, codings[1:], b)
        return self._by_number(coding, codings[1:], b)

    def _by_level(self, coding: Coding, rest: Sequence[Coding], b: Floats) -> Value:
        levels, made = self.encoder.recipe.levels[coding.label], dict[bytes, Value]()

        def of_code(code: int | None) -> Value:
            if code is None or (coding.contrasts is not None and code < 0):
                return None
            if coding.contrasts is not None:
                return self._effect(rest, np.tensordot(coding.contrasts[code], b, 1))
            if columns[code] == MISSING:
                return None
            of_level = _of_column(b, columns[code])
            if (key := of_level.tobytes()) not in made:
                made[key] = self._effect(rest, of_level)
            return made[key]

        if coding.contrasts is None:
            # For each level, and then for the codes beyond them: an admitted level, -2 and -1.
            columns = coding.columns(np.append(np.arange(len(levels) + 1), (-2, -1)), np.intp)
        values = {level: of_code(code) for code, level in enumerate(levels)}
        lookup = self.variables.lookup(self.nodes[coding.label])
        return lookup(values, of_code(self.unseen_codes[coding.label]), of_code(-1))

    def _by_number(self, coding: Coding, rest: Sequence[Coding], b: Floats) -> Sql:
        node = self.nodes[coding.label]
        number = self.variables.number(node)
        if coding.width - coding.has_gap_column != 1:
            raise Untranslatable(node, "it has several columns")
        slope = self._effect(rest, b[0])
        # predict refuses an infinite number.
        effect = slope * finite(number.regular)
        if coding.fill is None:
            return effect
        in_gap = self._effect(rest, coding.fill[0] * b[0] + (b[1] if coding.has_gap_column else 0.0))
        return case((is_null(known(number.extended)), in_gap), otherwise=effect)

    def _between_knots(self, coding: Coding, knots: Floats, rest: Sequence[Coding], b: Floats) -> Sql:
        node, corners = self.nodes[coding.label], _corners(knots, b[: len(knots)])
        x, places = self.variables.unguarded(node), knots[corners].tolist()
        effects = [self._effect(rest, b[k]) for k in corners]
        in_gap = None if coding.gap is None else self._effect(rest, _of_column(b, coding.gap))
        branches = [(is_null(known(self.variables.number(node).extended)), in_gap)]
        if (b[: len(knots)] != b[0]).any():
            branches.append((x.extended <= places[0], effects[0]))
            for k, (low, high) in enumerate(zip(places, places[1:], strict=False)):
                slope = self._effect(rest, (b[corners[k + 1]] - b[corners[k]]) / (high - low))
                branches.append((x.extended <= high, effects[k] + slope * (x.regular - low)))
        return case(*branches, otherwise=effects[-1])
