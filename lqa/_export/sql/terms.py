"""The effect of each term of a formula."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from lqa._core.types import Floats
from lqa._export.sql.expression import Sql, Value, case, finite, is_null, known
from lqa._export.sql.infinity import Number
from lqa._export.sql.variables import Untranslatable, Variables
from lqa._formula.encoder import FormulaEncoder
from lqa._formula.syntax import Node
from lqa._model.terms import CurveTerm, LevelTerm, NumberTerm, Predictor, Term, TermTable

Rest = Callable[[Floats | None], Any]  # writes the effect of a term's other sides


class Effects:
    """A term is written one side at a time: each turns the effects of the rest into those of its table."""

    def __init__(self, encoder: FormulaEncoder, unseen: str) -> None:
        self.recipe, self.variables = encoder.recipe, Variables(encoder.recipe)
        self.nodes = {node.label: node for node in encoder.recipe.variables}
        self.unseen_codes = encoder.unseen_codes(unseen)

    def of_term(self, term: Term, coefficients: Floats) -> tuple[str, Value]:
        """The term's label, and its effect."""
        sides = term.sides
        # A side with knots writes the rest twice, so it goes inside a factor.
        order = sorted(range(len(sides)), key=lambda k: sides[k].knots is not None)
        b = coefficients.reshape([side.coding.width for side in sides]).transpose(order)
        return ":".join(side.coding.label for side in sides[::-1]), self._effect([sides[k] for k in order], b)

    def of_offsets(self) -> list[tuple[str, Number]]:
        return [(node.label, self.variables.number(node)) for node in self.recipe.offsets]

    def _effect(self, sides: Sequence[Predictor], b: Floats | None) -> Any:
        """`b` has an axis for each of the sides. Without it there is no prediction."""
        if b is None or not sides:
            return None if b is None else float(b)
        write: Any = {LevelTerm: self._by_level, CurveTerm: self._between_knots, NumberTerm: self._by_number}
        side = sides[0]
        return write[type(side)](side, self.nodes[side.coding.label], side.table(b), partial(self._effect, sides[1:]))

    def _by_level(self, side: LevelTerm, node: Node, table: TermTable, rest: Rest) -> Value:
        made: dict[bytes, Value] = {}

        def written(b: Floats | None) -> Value:
            if b is not None and b.tobytes() not in made:
                made[b.tobytes()] = rest(b)
            return None if b is None else made[b.tobytes()]

        known_levels = table.effects[: side.n_known]
        values = dict(zip(side.levels, map(written, known_levels), strict=False))
        # A level that another term admits has zeros here, and so is still NULL if another of its variables is.
        by_code = {
            **dict(enumerate(known_levels)),
            side.n_known: np.zeros(table.effects.shape[1:]) if table.if_unseen is None else table.if_unseen,
            -1: table.if_missing,
        }
        if_unseen = by_code.get(self.unseen_codes[node.label])  # type: ignore[arg-type]
        return self.variables.lookup(node)(values, written(if_unseen), written(table.if_missing))

    def _by_number(self, side: NumberTerm, node: Node, table: TermTable, rest: Rest) -> Sql:
        number = self.variables.number(node)
        if side.n_known != 1:
            raise Untranslatable(node, "it has several columns")
        # predict refuses an infinite number.
        effect = rest(table.effects[0]) * finite(number.regular)
        if table.if_missing is None:
            return effect
        return case((is_null(known(number.extended)), rest(table.if_missing)), otherwise=effect)

    def _between_knots(self, side: CurveTerm, node: Node, table: TermTable, rest: Rest) -> Sql:
        corners = side.corners(table.effects)
        x, places, heights = self.variables.unguarded(node), side.knots[corners].tolist(), table.effects[corners]
        effects = [rest(height) for height in heights]
        branches = [(is_null(known(self.variables.number(node).extended)), rest(table.if_missing))]
        if (table.effects[: side.n_known] != heights[0]).any():
            branches.append((x.extended <= places[0], effects[0]))
            for k, (low, high) in enumerate(pairwise(places)):
                slope = rest((heights[k + 1] - heights[k]) / (high - low))
                branches.append((x.extended <= high, effects[k] + slope * (x.regular - low)))
        return case(*branches, otherwise=effects[-1])
