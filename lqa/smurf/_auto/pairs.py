"""Forward selection of pairs, by their gain on held-out rows."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from lqa._formula.encoder import interpolated
from lqa._selection.parallel import Advance
from lqa.smurf._auto.held_out import FoldModels, RandomEffect, Trial, by_rows
from lqa.smurf._auto.screening import PairScreen
from lqa.smurf._terms.knots import side_of
from lqa.smurf._terms.requests import Request, Variable
from lqa.smurf._terms.table import PairTable

# A larger table could not be read.
MAX_LEVELS, _MAX_CELLS = 60, 450
# A table starts with the first of these bins. It tries the next while it uses this share of its values' freedom.
_BINS, _WELL_USED = (5, 10, 20), 0.2
# The search ends when so many pairs have failed, or when the screen promises less log likelihood than this.
MAX_FAILURES, _MIN_GAIN = 8, 1.5


class Pair(NamedTuple):
    first: int
    second: int
    bins: int | None  # None for two factors


def _block(pair: Sequence[Variable], bins: int) -> RandomEffect:
    table = PairTable.from_formula(Request("", tuple(pair), bins=bins))
    n_rows = len(pair[0].value)
    columns = by_rows([interpolated(table.codings, {side.label: side.value for side in pair}, n_rows)], n_rows)
    basis = table.basis(np.asarray(columns.mean(axis=0)).ravel())
    assert basis is not None
    return RandomEffect(columns, basis[:, basis.any(axis=0)])


def _best_trial(model: FoldModels, pair: Sequence[Variable], cells: Sequence[int]) -> tuple[Trial, int]:
    """The best table of a pair, and its bins. `cells` are the table's for each of the `_BINS`."""
    best, chosen = model.trial(_block(pair, _BINS[0])), _BINS[0]
    for bins, before, count in zip(_BINS[1:], cells, cells[1:], strict=False):
        if not before < count <= _MAX_CELLS or best.gain <= 0 or best.freedom < _WELL_USED * best.block.basis.shape[1]:
            break
        finer = model.trial(_block(pair, bins))
        if finer.gain < best.gain + 1:
            break
        best, chosen = finer, bins
    return best, chosen


def forward_selection(
    model: FoldModels, variables: Sequence[Variable], present: Collection[frozenset[str]], most: int, advance: Advance
) -> list[Pair]:
    """The pairs of names that are `present` are in the model already."""
    widths = np.array([[side_of(variable, bins).width for bins in _BINS] for variable in variables])
    is_untried = np.array([[frozenset((a.name, b.name)) not in present for b in variables] for a in variables])
    is_untried = np.triu(is_untried & (np.outer(widths[:, 0], widths[:, 0]) <= _MAX_CELLS), 1)
    is_untried &= np.outer(widths[:, 0] > 1, widths[:, 0] > 1)
    # In standard errors. The screen has seen the held-out rows, and the more pairs it sees the luckier its best.
    margin = math.sqrt(math.log(max(is_untried.sum(), 8)))
    screen = PairScreen(variables, model.weights)
    pairs, failures = list[Pair](), 0
    screened = screen.gains(model.scores, model.groups)
    while len(pairs) < most and failures < MAX_FAILURES and (screened * is_untried).max() > _MIN_GAIN:
        first, second = divmod(int((screened * is_untried).argmax()), len(variables))
        is_untried[first, second] = False
        pair = variables[first], variables[second]
        trial, bins = _best_trial(model, pair, widths[first] * widths[second])
        if trial.gain > margin * trial.error:
            model.accept(trial)
            pairs.append(Pair(first, second, None if all(side.is_factor for side in pair) else bins))
            screened = screen.gains(model.scores, model.groups)
        else:
            failures += 1
        advance(1)
    return pairs
