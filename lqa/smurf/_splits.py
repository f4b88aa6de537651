"""The rows that smurf holds out to choose λ."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lqa._core.messages import DataWarning, listing, warn
from lqa._core.rrandom import RRandom, as_sampler
from lqa._core.types import Floats, Ints
from lqa._data.arrays import as_row_indices
from lqa._selection import folds
from lqa._selection.folds import Split
from lqa._selection.splitter import Splitter, refuse_unpenalized_losses
from lqa.smurf._control import SmurfControl
from lqa.smurf._portfolio import Portfolio, Source

# Rows count as sorted by a predictor if its neighbouring values correlate by this much, and far beyond chance.
_SORTED, _STANDARD_ERRORS = 0.5, 5.0


def splits_for(method: str, source: Source, control: SmurfControl, fold_groups: Any, random_state: Any) -> list[Split]:
    portfolio, given, draw = source.portfolio, source.given, as_sampler(random_state)
    if portfolio.family.compares_rows and method.endswith((".mse", ".dss")):
        raise ValueError(f"A Cox model predicts no mean, so {method} is undefined. Use '.dev' or 'is.aic'.")
    if method.startswith("is."):
        return [Split()]
    splitter, follows_r = (
        Splitter(portfolio.data, given, source.factors, fold_groups),
        isinstance(random_state, RRandom),
    )

    def deal(y: Floats, weights: Floats) -> list[Ints]:
        if method.startswith("oos"):
            return [draw(len(y), int(len(y) * control.oos_prop))]
        count = folds.check_fold_count("k", control.k, len(y), splitter.unit)
        if not follows_r:
            return [np.sort(fold) for fold in folds.draw_folds(y, weights, count, draw, stratify=True)]
        if splitter.groups is None:
            _warn_if_sorted(portfolio)
        return _folds_as_in_r(y, count, draw)

    if method.startswith("oos") and control.validation_index is not None:
        chosen = as_row_indices(control.validation_index, "validation_index", given.count)
        held_out = {"validation_index": np.unique(given.in_use(chosen))}
    else:
        tests = splitter.dealt(deal)
        held_out = {f"fold {k + 1}" if len(tests) > 1 else "the validation set": test for k, test in enumerate(tests)}
    remedy = "Each class needs rows on both sides of every split."
    splits = [splitter.checked(None, test, name, remedy) for name, test in held_out.items()]
    unpenalized = {term.name for term in portfolio.terms if term.pen == "none"}
    refuse_unpenalized_losses(splits, lambda name, level: name in unpenalized)
    return splits


def _folds_as_in_r(y: Floats, count: int, draw: Callable[[int, int], Ints]) -> list[Ints]:
    """Down the rows sorted by y, with ties in the order of the data, each run of `count` rows is spread at random."""
    runs = [min(count, len(y) - start) for start in range(0, len(y), count)]
    fold = np.empty(len(y), dtype=np.intp)
    fold[np.argsort(-y, kind="stable")] = np.concatenate([draw(size, size) for size in runs])
    return [np.flatnonzero(fold == k) for k in range(count)]


def _warn_if_sorted(portfolio: Portfolio) -> None:
    """R's folds then each get the same share of every level's responses, and so of its noise."""
    n = len(portfolio.rows)
    if 2 * len(np.unique(portfolio.rows.y)) > n:
        return
    names = []
    for term, part in zip(portfolio.terms, portfolio.data.x.parts, strict=True):
        if part.codes is not None:
            by_chance = ((np.unique(part.codes, return_counts=True)[1] / n) ** 2).sum()
            changes, usual = np.mean(part.codes[1:] != part.codes[:-1]), 1 - by_chance
        else:
            changes, usual = (np.diff(part.values, axis=0) ** 2).mean(axis=0), 2 * part.values.var(axis=0)
        if np.any(changes < usual * (1 - max(_SORTED, _STANDARD_ERRORS / np.sqrt(n)))):
            names.append(term.name)
    if names:
        warn(
            f"The rows are sorted by {listing(names)}, and R's folds deal out equal responses in that order, which "
            "makes noise look real and chooses too small a λ. Shuffle the rows, or give random_state an int.",
            DataWarning,
        )
