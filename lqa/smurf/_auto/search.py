"""The steps of `glmsmurf_auto`: from a first draft of the formula to the last, and its λ."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lqa._core.messages import DataWarning, muted, warn
from lqa._core.rrandom import Seed, as_sampler
from lqa._core.threads import one_blas_thread_if_small
from lqa._core.types import Ints
from lqa._families.estimation import Estimation
from lqa._families.family import is_open
from lqa._families.rules import FamilyRules
from lqa._families.shapes import Total
from lqa._formula.functions.values import plain
from lqa._formula.matrix import RowArguments
from lqa._methods.problem import Problem
from lqa._selection.folds import draw_folds
from lqa._selection.memory_folds import MemorySplitter
from lqa._selection.parallel import Advance
from lqa.smurf._auto.dropping import Evidence
from lqa.smurf._auto.groups import with_group_effects
from lqa.smurf._auto.held_out import FoldModels, working_rows
from lqa.smurf._auto.pairs import MAX_LEVELS, forward_selection
from lqa.smurf._auto.predictors import Chosen, Draft, is_number, table_term
from lqa.smurf._auto.resolution import Residuals
from lqa.smurf._caution import cautious_lambda, stakes, within_stake
from lqa.smurf._control import as_smurf_control
from lqa.smurf._copies import groups_of_copies, repeated_rows, warn_of_repeated_rows, warn_of_sampling_weights
from lqa.smurf._formula import formula_source
from lqa.smurf._method import Smurf
from lqa.smurf._penalty import estimated_blocks
from lqa.smurf._problem import Source
from lqa.smurf._reml import RandomEffects, random_effects
from lqa.smurf._splits import confirming_splits
from lqa.smurf._swamping import warn_of_swamping
from lqa.smurf._terms.requests import Variable

_FOLDS = 5
# Pairs are sought on at most so many rows, and among so many predictors with the strongest main effects.
_MAX_ROWS, _MAX_SIDES = 300_000, 80
# With fewer rows for each predictor, chance alone makes several of them look useful.
_ROWS_PER_PREDICTOR = 5
# REML can take the rows of a group for a perfect fit, and only a huge λ then makes up for it.
_LAMBDAS_FOR_GROUPS = 2.0 ** np.r_[38:14:-4, 14:0:-1]
# Weights are warned of from this design effect on, since a search follows noise more readily than one fit.
_SUSPECT_WEIGHTS = 1.5
# Effects that explain this share of the deviance outweigh the noise that copies add.
_STRONG = 0.25
# The search needs θ or the power only to this share.
_ROUGHLY = 0.03

Draw = Callable[[int, int], Ints]


class Folds(NamedTuple):
    of_row: Ints
    n_folds: int
    groups: Ints | None


class Fitted(NamedTuple):
    """A draft with its rough fit."""

    draft: Draft
    source: Source
    effects: RandomEffects


class FinalSettings(NamedTuple):
    """What the last fit is to be given."""

    draft: Draft
    lambda_: float | str
    fold_groups: Any = None
    control: dict[str, Any] | None = None


@dataclass(frozen=True)
class FormulaSearch:
    family: FamilyRules
    data: Any
    rows: RowArguments
    random_state: Seed
    n_jobs: int | None
    originals: Ints | None = None  # if rows are repeated, one of each, which is all that the search then sees

    def _source(self, draft: Draft) -> Source:
        with muted():  # the last fit warns of what it keeps
            source = formula_source(draft.text, self.family, self.data, self.rows)
        return source if self.originals is None else source.on_rows(self.originals)

    def weighted_rows(self, draft: Draft) -> Ints | slice:
        source = self._source(draft)
        weighted = source.problem.all_rows.positive
        rows = source.given.kept if weighted is None else source.given.as_given(weighted)
        return slice(None) if rows is None else rows

    def _fitted(self, draft: Draft, groups: Ints | None, source: Source | None = None, is_rough: bool = True) -> Fitted:
        """The fit of the draft, with an effect for each of the `groups`."""
        source = source or self._source(draft)
        grouped = with_group_effects(source.problem, groups)

        def fit_with(family: FamilyRules) -> tuple[Fitted, Total]:
            problem = grouped.with_family(family)
            effects = random_effects(problem, is_rough)
            return Fitted(draft, replace(source, problem=problem), effects), partial(problem.total, effects.b)

        try:
            with muted():
                if is_open(self.family):
                    return Estimation(self.family, grouped.rows).fitted(fit_with, _ROUGHLY)
                return fit_with(self.family)[0]
        except ValueError:
            if grouped is source.problem:
                raise
            return self._fitted(draft, None, source)  # Groups without events are separated.

    def _with_enough_knots(self, fitted: Fitted, groups: Ints | None) -> Fitted:
        draft, posterior, residuals = fitted.draft, fitted.effects.posterior, _residuals(fitted)
        explained = 2 * posterior.evidence * posterior.dispersion
        finer = {term: bins for term, r in residuals.items() if (bins := r.finer_bins(term.bins or 0, explained))}
        if finer:
            terms = tuple(term.with_bins(finer[term]) if term in finer else term for term in draft.terms)
            return self._with_enough_knots(self._fitted(replace(draft, terms=terms), groups), groups)
        if groups is None:
            for term, curve in residuals.items():
                curve.warn_of_pattern(term.names[0])
        return fitted

    def run(self, draft: Draft, pairs: int, fold_groups: Any, advance: Advance) -> FinalSettings:
        source = self._source(draft)
        warn_of_sampling_weights(source.problem, _SUSPECT_WEIGHTS)
        fold_groups = _groups_of_repeats(source) if fold_groups is None else fold_groups
        originals = None if fold_groups is None else _originals(source, fold_groups)
        search = self
        if originals is not None:
            search, source = replace(self, originals=originals), source.on_rows(originals)
        with one_blas_thread_if_small(source.problem.size):
            return search._settings(draft, source, pairs, fold_groups, advance)

    def _settings(self, draft: Draft, source: Source, pairs: int, fold_groups: Any, advance: Advance) -> FinalSettings:
        draw = as_sampler(self.random_state)
        _warn_of_few_rows(source.problem)
        folds = _folds(MemorySplitter(source.problem.all_data, source.given, {}, fold_groups), draw)
        if source.problem.is_explained or not draft.terms:
            return FinalSettings(draft.bare(), 1.0, fold_groups)
        fitted = self._with_enough_knots(self._fitted(draft, folds.groups, source), folds.groups)
        warn_of_swamping(fitted.source.problem, fitted.effects)
        evidence = Evidence(fitted.source.problem, fitted.effects)
        advance(1)
        with muted():
            found = self._pairs(fitted, evidence, pairs, folds, draw, advance)
        draft = fitted.draft.with_pairs(found)
        may_drop = [k for k, term in enumerate(draft.terms) if term.may_drop]
        # The groups' effects are no evidence for the terms.
        ungrouped = fitted if folds.groups is None else self._fitted(fitted.draft, None)
        strength, vanished = self._lambda(ungrouped)
        if found and (strength > 1 or self.originals is not None):
            # The evidence may lie in the pairs.
            ungrouped = self._fitted(draft, None)
            strength, vanished = self._lambda(ungrouped)
        weak = evidence.drop_weak(may_drop, strength if fold_groups is None else 1.0)
        draft = draft.without({*weak, *(k for k in vanished if k in may_drop)})
        if not any(term.is_penalized for term in draft.terms):
            return FinalSettings(draft, 1.0, fold_groups)
        if fold_groups is None:
            return FinalSettings(draft, strength)
        try:
            least = self._least_for_groups(draft, ungrouped, strength)
        except ValueError:
            warn(
                "The strengths run away on these groups, so the predictors are left out. Fit one row of each.",
                DataWarning,
            )
            return FinalSettings(draft.bare(), 1.0, fold_groups)
        # Groups only ever make noise look real, so a cross-validation that lowered λ would only follow noise.
        grid = [*_LAMBDAS_FOR_GROUPS[least < _LAMBDAS_FOR_GROUPS], least, 2 * least]
        return FinalSettings(draft, "cv.dev", fold_groups, {"k": folds.n_folds, "lambda_vector": np.unique(grid)[::-1]})

    def _least_for_groups(self, draft: Draft, searched: Fitted, strength: float) -> float:
        """The last fit takes every row for evidence, but may be no bolder than a `searched` one with weak effects."""
        # Before the early return, since it raises if the strengths diverge.
        last = replace(self, originals=None)._fitted(draft, None, is_rough=False)
        if strength == 1 and self.originals is None:
            return strength
        with np.errstate(all="ignore"):
            stake = stakes(_method(searched), searched.source.problem)(strength)
            if strength == 1 and stake > _STRONG:
                return strength
            return within_stake(_method(last), last.source.problem, strength, stake)

    def _lambda(self, fitted: Fitted) -> tuple[float, list[int]]:
        """λ, and the terms that it sets to 0.

        λ is found before any term is dropped, or those that stay by chance would seem to be all there were.
        """
        _, source, effects = fitted
        problem, smurf = source.problem, _method(fitted)
        strength = cautious_lambda(smurf, problem, effects, partial(confirming_splits, source, self.random_state))
        if strength == 1:
            return strength, []
        b = smurf.run(problem, strength, effects.b).b
        return strength, [k for k, slopes in enumerate(problem.parameters.by_term(b)) if not slopes.any()]

    def _pairs(
        self, fitted: Fitted, evidence: Evidence, most: int, folds: Folds, draw: Draw, advance: Advance
    ) -> list[Chosen]:
        draft, source, effects = fitted
        sides = [
            k for k, term in enumerate(draft.terms) if term.may_pair and _suits_table(source.variables[term.names[0]])
        ]
        if len(sides) > _MAX_SIDES:
            sides = sorted(sorted(sides, key=evidence.log_bayes_factor)[-_MAX_SIDES:])
        if not most or len(sides) < 2:
            return []
        weighted = np.flatnonzero(source.problem.all_rows.w > 0)
        used = np.sort(draw(len(weighted), _MAX_ROWS)) if len(weighted) > _MAX_ROWS else slice(None)
        rows = weighted[used]
        groups = None if folds.groups is None else np.unique(folds.groups[rows], return_inverse=True)[1]
        model = FoldModels(source.problem, effects, used, folds.of_row[rows], groups, self.n_jobs)
        mains = [draft.terms[k] for k in sides]
        variables = [source.variables[term.names[0]].on_rows(rows) for term in mains]
        found = forward_selection(model, variables, {frozenset(term.names) for term in draft.terms}, most, advance)
        return [table_term(mains[pair.first].nodes[0], mains[pair.second].nodes[0], pair.bins) for pair in found]


def _method(fitted: Fitted) -> Smurf:
    problem = fitted.source.problem
    blocks = estimated_blocks(problem, fitted.effects)
    return Smurf(blocks, as_smurf_control(None), problem.first_fit(), False)


def _warn_of_few_rows(problem: Problem) -> None:
    n_rows, n_terms = problem.policy.n_rows(problem.all_rows), len(problem.terms)
    if n_rows < _ROWS_PER_PREDICTOR * n_terms:
        warn(
            f"{n_rows} rows are too few to give each of {n_terms} terms its own strength, so the fit may follow noise. "
            "Use fewer predictors, or cv_lqa with the lasso.",
            DataWarning,
        )


def _groups_of_repeats(source: Source) -> Ints | None:
    """Repeated rows as `fold_groups`. Natural ties get no warning, since holding them out together costs little."""
    copies = repeated_rows(source.problem)
    if copies is None:
        return None
    if copies.are_plain:
        warn_of_repeated_rows(
            copies, "They are held out together; if the rows are independent, give fold_groups=range(len(data))."
        )
    groups = np.zeros(source.given.count, dtype=np.intp)
    groups[source.given.as_given(np.flatnonzero(source.problem.all_rows.w > 0))] = copies.groups
    return groups


def _originals(source: Source, fold_groups: Any) -> Ints | None:
    """One row of each group, if the groups are copies: each has one response."""
    labels, weighted = source.given.groups(fold_groups), np.flatnonzero(source.problem.all_rows.w > 0)
    assert labels is not None
    copies = groups_of_copies(source.problem, labels[source.given.as_given(weighted)])
    return None if copies is None else np.sort(weighted[np.unique(copies, return_index=True)[1]])


def _folds(splitter: MemorySplitter, draw: Draw) -> Folds:
    rows, groups = splitter.data.rows, splitter.groups
    count = min(_FOLDS, rows.nobs if groups is None else len(np.unique(groups[rows.w > 0])))
    if count < 2:
        raise ValueError(f"glmsmurf_auto needs at least two {'rows' if groups is None else 'fold_groups'}. Give more.")
    of_row = np.zeros(len(rows), dtype=np.intp)
    # Rows of weight 0 are dealt last, so that every fold has some of positive weight.
    for k, members in enumerate(splitter.dealt(lambda y, w: draw_folds(0 * y, w, count, draw, stratify=True))):
        of_row[members] = k
    return Folds(of_row, count, groups)


def _residuals(fitted: Fitted) -> dict[Chosen, Residuals]:
    """The residuals along each curve that the search has chosen."""
    draft, source, effects = fitted
    weighted, (scores, weights) = source.problem.all_rows.w > 0, working_rows(source.problem, effects.b)
    curves = (term for term in draft.terms if term.bins is not None)
    return {term: Residuals(plain(source.variables[term.names[0]].value)[weighted], scores, weights) for term in curves}


def _suits_table(variable: Variable) -> bool:
    return len(variable.levels) <= MAX_LEVELS if variable.is_factor else is_number(variable.value)
