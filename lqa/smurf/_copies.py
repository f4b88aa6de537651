"""Rows that count many times but were seen once: repeated by a join or by oversampling, or given sampling weights.

Either makes noise look real. Both show in copies that agree on the response far more often than chance allows.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lqa._core.messages import DataWarning, warn
from lqa._core.types import Floats, Ints
from lqa._families.dispersion import design_effect
from lqa._families.observations import Observations
from lqa._methods.problem import Problem
from lqa.smurf._ties import HEAP, REPEATED, excess_agreement

_WHOLE_ROW = "all predictors"
# With more rows the check would cost as much as the fit, and noise matters little.
_MAX_ROWS = 300_000
# A key to the rows has so many values. Of single predictors, so many with the most values are tried.
_MANY_VALUES, _MAX_KEYS = 20, 10
# So many of its values are tied.
_MANY_TIES = 10
# Copies give themselves away if chance would make so many of them disagree, and under this share of that do.
_BY_CHANCE, _AGREEING = 15, 0.05
# Ties in all predictors are suspect, or plainly copies, if they agree more than their neighbours by this z.
_SUSPECT, _PLAIN = 1.5, 3.0
# Plain copies disagree at most this often compared with their neighbours.
_WITHIN = 0.3
# With fewer predictors, a tie is a cell of their table, and holding it out would hide a real interaction.
_FEWEST_IF_SUSPECT = 3
# A response tells rows apart if this share of its values keep to one row of predictors.
_FINE = 0.75
# Copies leave a tied row alone with its response at most this often, compared with chance.
_LONE = 0.15
# A response that changes less often along a predictor is a step function of it.
_MANY_CHANGES = 5
# Of survey weights, at least this share are above 1. Counts of rows with many predictors are mostly 1.
_MOSTLY = 0.35
# Up to so many rows times predictors squared, all predictors but any one are tried as a key too.
_SMALL_TABLE = 2_000_000


class Copies(NamedTuple):
    groups: Ints  # a number for each of the problem's rows, which its copies share
    shared: str  # what they agree in, besides the response
    are_plain: bool = True  # otherwise they may tie by nature, and a group may have several responses


def _unspelt(levels: Floats) -> Floats:
    """The levels, numbered in an order that owes nothing to their names, or to how the table is sorted."""
    order = np.random.default_rng(0).permutation(len(levels))
    return pd.Index(pd.unique(levels[order])).get_indexer(levels).astype(float)


def _columns(problem: Problem) -> Iterator[tuple[str, Floats]]:
    """A column for each number or factor, in the order of its values, with the name of its term."""
    for term, part in zip(problem.terms, problem.data.x.parts, strict=True):
        if term.arity == 2:
            continue
        if part.codes is None:
            yield from ((term.name, column) for column in part.values.T)  # type: ignore[union-attr]
        else:
            column = part.times(np.arange(1.0, part.width + 1))
            yield term.name, column if part.values is not None or term.is_in_line else _unspelt(column)


def _hashed(columns: list[Any]) -> Any:
    """A hash that is equal for the rows that agree in all columns, and otherwise in no order."""
    return pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(columns)), copy=False), index=False).to_numpy()


def _numbered(columns: list[Any]) -> Ints:
    return pd.factorize(_hashed(columns))[0]


def _n_distinct(values: Ints, within: Ints) -> Ints:
    """The number of distinct values in each of the groups that `within` numbers."""
    return np.bincount(within[np.unique(_numbered([within, values]), return_index=True)[1]])


def _responses(problem: Problem) -> Ints:
    rows = problem.rows
    return _numbered([rows.y] if rows.times is None else [rows.y, rows.times[:, 1]])


def _is_checked(problem: Problem) -> bool:
    data = problem.data
    return not data.is_distributed and len(data.rows) <= _MAX_ROWS and data.x.shape[1] > 0


def _n_lone(key: Any, responses: Ints) -> int:
    """How many rows tie with others in the key, and with none of those in the response."""
    ties, cells = pd.factorize(key)[0], _numbered([key, responses])
    return int(np.count_nonzero((np.bincount(ties)[ties] > 1) & (np.bincount(cells)[cells] == 1)))


def _lack_lone_responses(key: Any, responses: Ints) -> bool:
    """Rows that tie by nature may disagree. But if they are repeated too, few do so alone."""
    by_chance = _n_lone(key, np.random.default_rng(0).permutation(responses))
    return by_chance >= _BY_CHANCE and _n_lone(key, responses) <= _LONE * by_chance


def _copies_by(key: Any, responses: Ints) -> Ints | None:
    """Groups of rows with one key and one response; if ties in the key agree, and its neighbours do not."""
    # The table's order may put equal responses together.
    order = np.random.default_rng(0).permutation(len(key))
    order = order[np.argsort(key[order], kind="stable")]
    is_tie, differs = np.diff(key[order]) == 0, np.diff(responses[order]) != 0
    sizes = np.minimum(np.diff(np.flatnonzero(np.r_[True, ~is_tie, True])), HEAP)
    if len(sizes) < _MANY_VALUES or np.count_nonzero(sizes > 1) < _MANY_TIES or design_effect(sizes) < REPEATED:
        return None
    if differs[~is_tie].sum() < _MANY_CHANGES:
        return None
    rate = differs[~is_tie].mean()
    are_copies = (sizes - 1).sum() * rate >= _BY_CHANCE and differs[is_tie].mean() <= _AGREEING * rate
    return _numbered([key, responses]) if are_copies else None


def _keys(names: list[str], columns: list[Floats]) -> Iterator[tuple[str, Any]]:
    """The keys with their sources. They need a number of many values, as coarse scores tie and agree by nature."""
    counts = [len(pd.unique(column[:: len(column) // 5000 + 1])) for column in columns]
    if max(counts) < _MANY_VALUES:
        return
    yield _WHOLE_ROW, _hashed(columns)
    # A join may add columns that tell the copies apart.
    for k in np.argsort(counts)[::-1][:_MAX_KEYS].tolist():
        if len(pd.unique(columns[k])) * HEAP >= len(columns[k]):
            yield repr(names[k]), columns[k]
    if len(columns) > 2 and len(columns) ** 2 * len(columns[0]) <= _SMALL_TABLE:
        for k, name in enumerate(names):
            if max(counts[:k] + counts[k + 1 :]) >= _MANY_VALUES:
                yield f"all predictors but {name!r}", _hashed(columns[:k] + columns[k + 1 :])


def _tie_beyond_chance(columns: list[Floats], patterns: Ints) -> bool:
    rng = np.random.default_rng(0)
    shuffled = _numbered([rng.permutation(column) for column in columns])
    return design_effect(np.bincount(patterns)) >= REPEATED * design_effect(np.bincount(shuffled))


def _sizes_of_unshared_amounts(patterns: Ints, amounts: Ints) -> Ints:
    """The counts of the amounts that keep to one row of predictors, unlike zeros and standard amounts."""
    return np.minimum(np.bincount(amounts), HEAP)[_n_distinct(patterns, within=amounts) == 1]


def _amounts_recur(patterns: Ints, y: Floats) -> bool:
    """Whether amounts recur with the same predictors. Their only amount may be a fixed benefit, and is ignored."""
    amounts = _numbered([y])
    if amounts.max() + 1 < _MANY_TIES:  # spares 0/1 responses and small counts the passes below
        return False
    is_mixed = (_n_distinct(amounts, within=patterns) > 1)[patterns]
    patterns, (amounts, distinct) = patterns[is_mixed], pd.factorize(amounts[is_mixed])
    sizes = _sizes_of_unshared_amounts(patterns, amounts)
    if len(sizes) < max(_MANY_TIES, _FINE * len(distinct)) or design_effect(sizes) < REPEATED:
        return False
    by_chance = _sizes_of_unshared_amounts(np.random.default_rng(0).permutation(patterns), amounts)
    return (sizes - 1).sum() >= max(_MANY_TIES, (by_chance - 1).sum() / _WITHIN)


def _copies_among_ties(columns: list[Floats], patterns: Ints, responses: Ints, y: Floats) -> Copies | None:
    """The copies in a table whose rows also tie by nature, or in which only some are repeated."""
    sizes = np.minimum(np.bincount(patterns), HEAP)
    if len(sizes) < _MANY_VALUES or design_effect(sizes) < REPEATED:
        return None
    plain = Copies(_numbered([patterns, responses]), _WHOLE_ROW)
    # Predictors that settle the response leave no row alone either, but then hardly a tie has two responses.
    n_mixed = plain.groups.max() - patterns.max()
    if (n_mixed >= _BY_CHANCE and _lack_lone_responses(patterns, responses)) or _amounts_recur(patterns, y):
        return plain
    differ = excess_agreement(columns, patterns, responses)
    if differ is None or differ.z < _SUSPECT:
        return None
    if differ.z >= _PLAIN and differ.within <= _WITHIN * differ.nearby and _tie_beyond_chance(columns, patterns):
        return plain
    return Copies(patterns, _WHOLE_ROW, are_plain=False) if len(columns) >= _FEWEST_IF_SUSPECT else None


def repeated_rows(problem: Problem) -> Copies | None:
    """The repeated rows, if there are enough of them to matter."""
    if not _is_checked(problem):
        return None
    names, columns = map(list, zip(*_columns(problem), strict=True))
    patterns, responses = _numbered(columns), _responses(problem)
    for shared, key in _keys(names, columns):
        groups = _copies_by(key, responses)
        if groups is not None:
            return Copies(groups, shared)
    return _copies_among_ties(columns, patterns, responses, problem.rows.y)


def groups_of_copies(problem: Problem, groups: Ints) -> Ints | None:
    """The groups of the problem's rows, numbered from 0; if none has two responses, and some have several rows."""
    numbers = _numbered([groups])
    return numbers if _numbered([groups, _responses(problem)]).max() == numbers.max() < len(groups) - 1 else None


def warn_of_repeated_rows(copies: Copies, remedy: str) -> None:
    groups, shared, _ = copies
    warn(
        f"{len(groups) - groups.max() - 1} of the {len(groups)} rows repeat another row in the response and {shared}, "
        f"as after oversampling or a join, which makes noise look real. {remedy} "
        "Drop copies only by an identifier, since other rows may be equal by nature.",
        DataWarning,
    )


def _go_by_response(rows: Observations) -> bool:
    """Whether the weights depend on the response alone, as class weights do and counts of many rows do not."""
    n_responses = _numbered([rows.y]).max() + 1
    return len(rows) >= _BY_CHANCE * n_responses and _numbered([rows.y, rows.w]).max() + 1 == n_responses


def _lack_other_responses(problem: Problem) -> bool:
    """Truly aggregated rows show several responses for the same predictors."""
    rows, patterns = problem.rows, _numbered([column for _, column in _columns(problem)])
    shares = np.sort(np.bincount(_numbered([rows.y]), rows.w))[::-1][:_MANY_VALUES] / rows.total_weight
    by_chance = (1 - sum(share ** np.bincount(patterns, rows.w) for share in shares)).sum()  # type: ignore[attr-defined]
    n_mixed = np.count_nonzero(_n_distinct(_responses(problem), within=patterns) > 1)
    return by_chance >= _BY_CHANCE and n_mixed <= _AGREEING * by_chance


def warn_of_sampling_weights(problem: Problem, least_effect: float) -> None:
    """Warn of weights that are read as copies, and have this design effect or go by the response."""
    rows = problem.rows
    if not (problem.policy.are_copies and _is_checked(problem) and rows.weights is not None):
        return
    if design_effect(rows.weights) < least_effect:
        are_suspect = np.ptp(rows.weights) > 0 and _go_by_response(rows)
    else:
        are_suspect = _go_by_response(rows) or (np.mean(rows.w > 1) > _MOSTLY and _lack_other_responses(problem))
    if are_suspect:
        warn(
            f"The weights are whole numbers, so they count as {rows.total_weight:.0f} rows, but they look like survey "
            "or class weights, which then all but switch the penalty off. Divide them by their mean.",
            DataWarning,
        )
