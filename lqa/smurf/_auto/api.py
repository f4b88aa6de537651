"""The steps of `glmsmurf_auto`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lqa._core.distributed import refuse_distributed
from lqa._core.messages import DataWarning, check_count, muted, warn
from lqa._core.rrandom import Seed, as_sampler
from lqa._core.types import Ints
from lqa._families.constructors import FamilyLike, as_family
from lqa._formula.functions.values import plain
from lqa._formula.matrix import RowArguments, table_of
from lqa._report.calls import describe_call
from lqa._selection.folds import draw_folds
from lqa._selection.parallel import progress_bar, worker_count
from lqa._selection.splitter import Splitter
from lqa.smurf._api import glmsmurf
from lqa.smurf._auto.dropping import Evidence
from lqa.smurf._auto.groups import with_group_effects
from lqa.smurf._auto.held_out import HeldOut
from lqa.smurf._auto.pairs import MAX_FAILURES, MAX_LEVELS, paying_pairs
from lqa.smurf._auto.predictors import Chosen, Draft, first_draft, is_number, table_term
from lqa.smurf._formula import formula_source
from lqa.smurf._portfolio import Source
from lqa.smurf._reml import RandomEffects, random_effects
from lqa.smurf._result import SmurfFit
from lqa.smurf._terms.requests import Variable

_FOLDS = 5
# Pairs are sought on at most so many rows, and among so many predictors with the strongest main effects.
_MAX_ROWS, _MAX_SIDES = 300_000, 80
# With fewer rows for each predictor, chance alone makes several of them look useful.
_ROWS_PER_PREDICTOR = 5
_LAMBDAS_FOR_GROUPS = 2.0 ** np.arange(14, -4, -1)


def glmsmurf_auto(
    formula: str,
    family: FamilyLike,
    data: Any,
    *,
    weights: Any = None,
    offset: Any = None,
    pairs: int = 10,
    monotone: Mapping[str, str] | None = None,
    fold_groups: Any = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> SmurfFit:
    """Build a readable model from a plain formula: choose each predictor's term, add pairs, and tune them.

    A number becomes a curve ("trend"), a factor gets credibility ("ridge"), and ordered levels are
    merged ("flasso"). Missing values get their own effect. Predictors that do nothing are left out.

    Parameters
    ----------
    formula : str
        Like ``"claims ~ . - expo + offset(log(expo))"``. A ``p()`` term is kept as written, and
        ``a:b`` is a table.
    family : Family, function or str
        That of a GLM, or "cox".
    data : data frame or dict
        The formula's columns, in memory.
    weights, offset : array_like or str, optional
        The prior weight and the offset of each row. With a formula, they may name columns.
    pairs : int
        The most interactions to add. Each must predict held-out rows better.
    monotone : dict, optional
        "increasing" or "decreasing", by predictor. Such a predictor joins no pair.
    fold_groups : array_like or str, optional
        Labels of rows that belong together, like the years of a policy, or the name of their
        column. They are held out together, and λ is then chosen by cross-validation.
    random_state : int, numpy.random.Generator or RRandom, optional
        The source of the folds.
    n_jobs : int, optional
        The number of workers, or -1 for all cores. By default threads are used where they gain, and
        1 turns that off.
    progress : bool, optional
        Whether to show a progress bar. By default it is shown on a terminal or in a notebook.

    Returns
    -------
    SmurfFit
        The fit, to read with `rating_table` and `plot_effects`. Its `formula` states what was
        chosen, and ``glmsmurf(fit.formula, family, data, pen_weights="reml", lambda_=fit.lambda_)``
        fits it again.

    Examples
    --------
    >>> from lqa import RRandom
    >>> from lqa.smurf import glmsmurf_auto
    >>> rng = RRandom(1)
    >>> data = {"age": rng.runif(500, 18, 80), "noise": rng.rnorm(500)}
    >>> data["y"] = abs(data["age"] - 40) + rng.rnorm(500, sd=5)
    >>> glmsmurf_auto("y ~ .", "gaussian", data, random_state=0).formula
    'y ~ p(age, pen="trend", missing="level")'
    """
    refuse_distributed(
        "glmsmurf_auto",
        data,
        remedy="Run it on a sample, and pass the fit's formula to glmsmurf with pen_weights='reml'.",
    )
    pairs, rules, draw = check_count("pairs", pairs, 0), as_family(family), as_sampler(random_state)
    worker_count(n_jobs)
    draft = first_draft(formula, table_of(data, rules), monotone, fold_groups)
    with progress_bar(progress, 2 + (pairs and pairs + MAX_FAILURES)) as advance:
        rows = RowArguments(weights, offset, None, "omit")
        with muted():  # the last fit warns of what it keeps
            source = formula_source(draft.text, rules, data, rows, None, False, True)
        _warn_of_few_rows(source)
        folds = _folds(Splitter(source.portfolio.data, source.given, {}, fold_groups), draw)
        with muted():
            draft = _revised(draft, source, pairs, folds, draw, n_jobs, advance)
        del source
        tuning = {"random_state": random_state, "n_jobs": n_jobs, **_by_groups(draft, fold_groups, folds.n_folds)}
        fit = glmsmurf(draft.text, family, data, weights, offset=offset, pen_weights="reml", progress=False, **tuning)
        advance(1)
    shown = {"weights": weights, "offset": offset, "pairs": pairs, "monotone": monotone, "fold_groups": fold_groups}
    fit.call = describe_call("glmsmurf_auto", formula, family=family, data=data, **shown)
    return fit


class Folds(NamedTuple):
    of_row: Ints
    n_folds: int
    groups: Ints | None


def _folds(splitter: Splitter, draw: Callable[[int, int], Ints]) -> Folds:
    rows, groups = splitter.data.rows, splitter.groups
    count = min(_FOLDS, rows.n_counted if groups is None else len(np.unique(groups[rows.w > 0])))
    if count < 2:
        raise ValueError(f"glmsmurf_auto needs at least two {'rows' if groups is None else 'fold_groups'}. Give more.")
    of_row = np.zeros(len(rows), dtype=np.intp)
    # Rows of weight 0 are dealt last, so that every fold has some that count.
    for k, own in enumerate(splitter.dealt(lambda y, w: draw_folds(0 * y, w, count, draw, stratify=True))):
        of_row[own] = k
    return Folds(of_row, count, groups)


def _by_groups(draft: Draft, fold_groups: Any, n_folds: int) -> dict[str, Any]:
    """The variances take the rows as independent, which those of a group are not. So λ = 1 may be too small."""
    if fold_groups is None or not any(term.is_penalized for term in draft.terms):
        return {}
    control = {"k": n_folds, "lambda_vector": _LAMBDAS_FOR_GROUPS}
    return {"lambda_": "cv.dev", "fold_groups": fold_groups, "control": control}


def _warn_of_few_rows(source: Source) -> None:
    n_rows, n_terms = source.portfolio.rows.n_counted, len(source.portfolio.terms)
    if n_rows < _ROWS_PER_PREDICTOR * n_terms:
        warn(
            f"{n_rows} rows are too few to give each of {n_terms} terms its own strength, so the fit follows noise. "
            "Use fewer predictors, or cv_lqa with the lasso.",
            DataWarning,
        )


def _revised(
    draft: Draft,
    source: Source,
    pairs: int,
    folds: Folds,
    draw: Callable[[int, int], Ints],
    n_jobs: int | None,
    advance: Callable[[int], Any],
) -> Draft:
    """With the pairs that pay, and without the predictors that do nothing."""
    if not draft.terms:
        return draft
    source = replace(source, portfolio=with_group_effects(source.portfolio, folds.groups))
    fit = random_effects(source.portfolio, is_rough=True)
    evidence = Evidence(source.portfolio, fit)
    advance(1)
    sides = [k for k, term in enumerate(draft.terms) if term.may_pair and _suits_table(source.variables[term.names[0]])]
    if len(sides) > _MAX_SIDES:
        sides = sorted(sorted(sides, key=evidence.worth)[-_MAX_SIDES:])
    if pairs and len(sides) > 1:
        draft = draft.with_pairs(_pairs(draft, sides, source, fit, pairs, folds, draw, n_jobs, advance))
    return draft.without(evidence.drop_idle([k for k, term in enumerate(draft.terms) if term.may_drop]))


def _suits_table(variable: Variable) -> bool:
    return len(variable.levels) <= MAX_LEVELS if variable.is_factor else is_number(variable.value)


def _pairs(
    draft: Draft,
    sides: list[int],
    source: Source,
    fit: RandomEffects,
    most: int,
    folds: Folds,
    draw: Callable[[int, int], Ints],
    n_jobs: int | None,
    advance: Callable[[int], Any],
) -> list[Chosen]:
    portfolio = source.portfolio
    counted = np.flatnonzero(portfolio.rows.w > 0)
    used = np.sort(draw(len(counted), _MAX_ROWS)) if len(counted) > _MAX_ROWS else slice(None)
    rows = counted[used]
    groups = None if folds.groups is None else np.unique(folds.groups[rows], return_inverse=True)[1]
    model = HeldOut(portfolio, fit, used, folds.of_row[rows], groups, n_jobs)
    mains = [draft.terms[k] for k in sides]
    variables = [source.variables[term.names[0]] for term in mains]
    variables = [
        own._replace(value=(own.value if own.is_factor else plain(own.value))[rows], is_counted=None)
        for own in variables
    ]
    found = paying_pairs(model, variables, {frozenset(term.names) for term in draft.terms}, most, advance)
    return [table_term(mains[pair.first].nodes[0], mains[pair.second].nodes[0], pair.bins) for pair in found]
