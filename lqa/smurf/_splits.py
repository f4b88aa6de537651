"""The rows that smurf holds out to choose λ."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from lqa._core.messages import DataWarning, listing, warn
from lqa._core.rrandom import RRandom, as_sampler
from lqa._core.types import Floats, Ints
from lqa._data.arrays import as_row_indices
from lqa._methods.problem import Problem
from lqa._selection import folds
from lqa._selection.folds import Sampling, Split
from lqa._selection.splitter import refuse_unpenalized_losses, splitter_for
from lqa.smurf._control import SmurfControl, as_smurf_control
from lqa.smurf._problem import Source
from lqa.smurf._selection import holds_rows_out

# Rows count as sorted by a predictor if its neighbouring values correlate by this much, and far beyond chance.
_SORTED, _STANDARD_ERRORS = 0.5, 5.0


def splits_for(method: str, source: Source, control: SmurfControl, fold_groups: Any, random_state: Any) -> list[Split]:
    problem, draw = source.problem, as_sampler(random_state)
    family = problem.family
    if family.scoring is None and method.endswith((".mse", ".dss")):
        lack = "A Cox model predicts no mean" if family.response_kind == "survival" else f"{family!r} is no GLM"
        raise ValueError(f"{lack}, so {method} is undefined. Use '.dev' or 'is.aic'.")
    if not holds_rows_out(method):
        return [Split()]
    follows_r, is_oos = isinstance(random_state, RRandom), method.startswith("oos")

    def deal(y: Floats, weights: Floats) -> list[Ints]:
        if is_oos:
            return [draw(len(y), int(len(y) * control.oos_prop))]
        count = folds.check_fold_count("k", control.k, len(y), "rows" if fold_groups is None else "groups")
        if not follows_r:
            return [np.sort(fold) for fold in folds.draw_folds(y, weights, count, draw, stratify=True)]
        if fold_groups is None:
            _warn_if_sorted(problem)
        return _folds_as_in_r(y, count, draw)

    splitter = splitter_for(problem.all_data, lambda: source.given, source.factors, fold_groups)
    if not is_oos:
        splits, _ = splitter.drawn(Sampling(deal, partial(min, control.k), random_state), lambda k: f"fold {k + 1}")
    elif control.validation_index is None:
        sampling = Sampling(deal, lambda _: 1, random_state, share=control.oos_prop)
        splits, _ = splitter.drawn(sampling, lambda _: "the validation set")
    else:
        test = np.unique(as_row_indices(control.validation_index, "validation_index", splitter.given.count))
        splits = splitter.listed([(None, test)], lambda _: "validation_index", "validation_index")
    unpenalized = {term.name for term in problem.terms if not term.is_penalized}
    refuse_unpenalized_losses(splits, lambda name, level: name in unpenalized)
    return splits


def confirming_splits(source: Source, random_state: Any) -> list[Split]:
    """Folds that the caller has not asked for, and that are therefore the same in every run."""
    seed = 0 if random_state is None or isinstance(random_state, RRandom) else random_state
    return splits_for("cv.dev", source, as_smurf_control(None), None, seed)


def _folds_as_in_r(y: Floats, count: int, draw: Callable[[int, int], Ints]) -> list[Ints]:
    """R sorts the rows by y, with ties in the order of the data, and spreads each run of `count` rows at random."""
    runs = [min(count, len(y) - start) for start in range(0, len(y), count)]
    fold = np.empty(len(y), dtype=np.intp)
    fold[np.argsort(-y, kind="stable")] = np.concatenate([draw(size, size) for size in runs])
    return [np.flatnonzero(fold == k) for k in range(count)]


def _warn_if_sorted(problem: Problem) -> None:
    """On sorted rows, each of R's folds gets the same share of every level's responses, and so of its noise."""
    n = len(problem.all_rows)
    if 2 * len(np.unique(problem.all_rows.y)) > n:
        return
    names = []
    for term, part in zip(problem.terms, problem.all_data.x.parts, strict=True):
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
