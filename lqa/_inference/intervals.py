"""Maximum likelihood on a fixed structure, with Wald intervals."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg as dense
from scipy import sparse, special

from lqa._core import linalg
from lqa._core.messages import ConvergenceWarning, DataWarning, check_level, choose, listing, warn
from lqa._core.types import Floats, Ints
from lqa._data.dataset import Dataset, other_rows
from lqa._data.response import check_outcomes
from lqa._data.scaling import Scaling, UnitNorm
from lqa._families.dispersion import is_one_in_model, pearson, pearson_statistic
from lqa._families.rules import FamilyRules
from lqa._inference.new_levels import NewLevels, new_levels, warn_of_clustering, with_columns
from lqa._inference.overlap import shares_rows
from lqa._inference.sandwich import Sandwich, signed_gram, warn_of_few_clusters
from lqa._inference.selected import Selected
from lqa._methods.control import DEFAULT_CONTROL
from lqa._methods.problem import Problem
from lqa._methods.refit import Structure, identifying_gram, maximize
from lqa._solver.blocks import Blocks
from lqa._solver.designs.tied import TiedDesign, cluster_ties, numbered
from lqa._solver.objectives.tied import RebasedObjective, TiedObjective
from lqa._solver.objectives.together import RowObjective
from lqa._solver.separation import separating_direction

# The new rows say nothing about a direction in which they have less than this share of a column's information,
_ALIASED = 1e-11
# nor, if the likelihood has no maximum, about one that keeps less than this share of it at the end.
_VANISHED = 1e-5


class _Estimates(NamedTuple):
    """The coefficients on the original scale and their standard errors are NaN where they cannot be estimated."""

    values: Floats
    errors: Floats
    scores: Floats  # of the rows
    df: float = np.inf  # of Student's t, which is the normal distribution unless a dispersion was estimated


def infer(
    training: Dataset, selected: Selected, given: tuple[Any, ...], level: float, covariance: str, clusters: Any
) -> pd.DataFrame:
    """`given` is new, y, weights and offset."""
    level, is_robust = check_level(level), choose("covariance", covariance, ("robust", "model")) == "robust"
    if training.rows.n_classes > 1:
        raise ValueError("inference does not take the multinomial family. Fit a binomial model for each contrast.")
    if clusters is not None and not is_robust:
        raise ValueError("clusters need covariance='robust', since the model takes its rows to be independent.")
    data, added, groups = _new_rows(training, selected, clusters, *given)
    for levels in added:
        data, selected = with_columns(data, selected, levels)
    scaling, structure, ridge = selected.scaling, selected.structure, selected.ridge
    scaling = replace(scaling, spread=np.where(scaling.spread > 0, scaling.spread, 1.0))
    if data.family.has_intercept and not data.layout.intercept:
        scaling = replace(scaling, mean=np.zeros(len(scaling.mean)))
    scaler = None if scaling.basis is None else UnitNorm(False, 0.0, keeps_every_column=True)
    problem = Problem(data, scaling, np.arange(len(scaling.mean)), DEFAULT_CONTROL, scaler=scaler)
    is_shown = structure.cluster >= 0
    is_shown = is_shown if scaling.basis is None else abs(scaling.basis) @ is_shown
    shown = np.flatnonzero(is_shown[: training.layout.parameters.size])
    ridge = np.zeros(structure.count) if ridge is None else structure.collapse(ridge)
    n_free = int((ridge == 0).sum())
    if n_free >= len(data.rows):
        raise ValueError(f"{n_free} free parameters need more than the {len(data.rows)} new rows. Pass more rows.")
    is_classical = not is_robust and is_one_in_model(data.family) and not selected.is_dispersion_fitted
    trained = 1.0 if is_classical else selected.dispersion
    nothing = _Estimates(np.zeros(problem.size), np.zeros(problem.size), np.zeros(len(data.rows)))
    found = _estimates(problem, structure, ridge, trained, is_robust, groups) if structure.count else nothing
    estimate, error, scores, df = found
    for levels in added:
        warn_of_clustering(levels, scores)
    terms, estimate, error = np.array(data.layout.parameters.labels, dtype=object)[shown], estimate[shown], error[shown]
    if np.isnan(estimate).any():
        warn(
            f"The new rows cannot estimate {listing(terms[np.isnan(estimate)])}, which are NaN: they or their "
            "reference have no rows or no events there, or are collinear. Pass more rows, or raise lambda.",
            DataWarning,
        )
    if (without_error := np.isnan(error) & ~np.isnan(estimate)).any():
        warn(
            f"The standard errors of {listing(terms[without_error])} are NaN: they or their reference rest on one row "
            "or one cluster, which the model fits exactly and which so says nothing of its variance. Pass more rows "
            "or finer clusters, or use covariance='model'.",
            DataWarning,
        )
    if groups is not None:
        warn_of_few_clusters(int(groups.max()) + 1, n_free)
    margin = special.stdtrit(df, (1 + level) / 2) * error
    with np.errstate(all="ignore"):
        p_value = 2 * special.stdtr(df, -np.abs(estimate / error))
    columns = {"estimate": estimate, "std_error": error, "lower": estimate - margin, "upper": estimate + margin}
    return pd.DataFrame({"term": terms, **columns, "p_value": p_value})


def check_ratios(family: FamilyRules) -> None:
    if family.link not in ("log", "logit", "cloglog"):
        raise ValueError(
            f"exponentiate gives ratios under a log, logit or cloglog link, and this fit has the {family.link} link. "
            "Leave it out."
        )


def as_ratios(table: pd.DataFrame) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        return table.assign(**{name: np.exp(table[name]) for name in ("estimate", "lower", "upper")})


def _new_rows(
    training: Dataset, selected: Selected, clusters: Any, new: Any, y: Any, weights: Any, offset: Any
) -> tuple[Dataset, list[NewLevels], Ints | None]:
    names = "new", "y", "offset", "weights"
    data, given = other_rows(training.layout, training.family, new, y, weights, offset, names, may_drop=True)
    is_reused = shares_rows(training, data, selected.scaling.spread)
    if is_reused and selected.is_chosen:
        raise ValueError(
            "new holds the training rows, or many of them. They chose which effects to keep, so those effects look "
            "larger in them than they are, and intervals would miss too often. Split the rows first: fit on one "
            "part, and pass the other."
        )
    if is_reused and data.rows.nobs != training.rows.nobs:
        warn(
            f"The table is that of the {data.rows.nobs} rows of new, and the fit had {training.rows.nobs}. "
            "For the fit's own table, pass just its rows: its subset is not applied here.",
            DataWarning,
        )
    check_outcomes(data.rows, data.family, "The new response")
    groups = given.groups(clusters, "clusters")
    groups = None if groups is None else groups[given.kept]
    added = new_levels(data, given, selected, groups)
    if groups is not None:
        groups = pd.factorize(groups[data.rows.w > 0])[0]
        if not groups.any():
            raise ValueError("clusters has only one cluster, which says nothing of the variance. Leave it out.")
    return data.of_positive_weight(), added, groups


def _estimates(
    problem: Problem, structure: Structure, ridge: Floats, trained: float, is_robust: bool, groups: Ints | None
) -> _Estimates:
    """`ridge` is for the clusters, and `trained` is the dispersion that it goes with."""
    family, loss, rows = problem.family, problem.loss, problem.rows
    objective, design = _tied(problem, structure)
    prior = np.diag(ridge)
    with np.errstate(all="ignore"):
        start = structure.collapse(problem.first_fit())
        limits = Blocks(np.zeros(len(ridge)), ridge=ridge) if ridge.any() else None
        theta, converged, _, _ = maximize(objective, family, start, limits)
        at = loss.evaluate(design.times(theta))
    scale = 1 / (objective.norms * np.sqrt(1.0 if family.identifies_eta else loss.typical_curvature))
    held = prior / loss.typical_curvature if family.identifies_eta else prior
    gram = identifying_gram(objective, family.identifies_eta) + held
    # Against a strong ridge, the unpenalized columns would be lost in round-off.
    scale /= np.sqrt(1 + held.diagonal() * scale**2)
    values, vectors = dense.eigh(gram * scale * scale[:, None])
    is_seen = values > _ALIASED
    unseen = scale[:, None] * vectors[:, ~is_seen]
    basis = scale[:, None] * vectors[:, is_seen] / np.sqrt(values[is_seen])
    # The sandwich has the observed information in its bread, which stays right if the link is wrong.
    curvature = family.observed_information(loss, at) if is_robust else loss.information(at)
    values, vectors = dense.eigh(basis.T @ (signed_gram(design, curvature) + prior) @ basis)
    is_kept = values > 0
    free = np.append(numbered(ridge == 0), -1)[structure.cluster]
    if separating_direction(problem.row_objective(), structure.spread(theta), free, None, structure.sign) is not None:
        is_kept = values > _VANISHED * (loss.typical_curvature if family.identifies_eta else 1.0)
    elif not converged:
        warn(
            "The fit to the new rows did not converge, so its intervals are not reliable. Try another link.",
            ConvergenceWarning,
        )
    unseen, basis = np.hstack((unseen, basis @ vectors[:, ~is_kept])), basis @ vectors[:, is_kept]
    inverse = basis / values[is_kept] @ basis.T
    rank = is_seen.sum() - linalg.dot(inverse.diagonal(), ridge)
    reading, lacks_residuals = _to_original(problem.scaling, structure), np.zeros(problem.size, dtype=bool)
    df = np.inf
    if is_robust:
        sandwich = Sandwich(design, problem, at, groups, rank, rank - np.count_nonzero(ridge == 0))
        sandwich.meat += trained * prior
        variance = inverse @ sandwich.meat @ inverse
        lacks_residuals = sandwich.lacks_residuals(basis / np.sqrt(values[is_kept]), reading)
    elif is_one_in_model(family):
        variance = inverse * trained
    else:
        statistic = pearson_statistic(family.unclipped(), rows, rows.shifted(design.times(theta)))
        df = len(rows) - rank
        dispersion = pearson(statistic, df)
        variance = inverse * dispersion + (trained - dispersion) * (inverse * ridge) @ inverse
    errors = np.sqrt(np.maximum(np.asarray(reading.multiply(reading @ variance).sum(axis=1)).ravel(), 0))
    unseen /= np.linalg.norm(unseen / scale[:, None], axis=0)
    is_unknown = np.abs(reading @ unseen).max(axis=1, initial=0) > 1e-4 * np.sqrt(reading.power(2) @ scale**2)
    errors = np.where(is_unknown | lacks_residuals, np.nan, errors)
    return _Estimates(np.where(is_unknown, np.nan, reading @ theta), errors, at.score, df)


def _tied(problem: Problem, structure: Structure) -> tuple[TiedObjective, TiedDesign]:
    columns, basis = problem.design(), problem.scaling.basis
    on_columns = RowObjective(columns, problem.loss)
    rebased = on_columns if basis is None else RebasedObjective(on_columns, basis, problem.norms)
    objective = structure.tie(rebased, "inference")
    return objective, TiedDesign(columns, objective.ties if basis is None else basis @ objective.ties)


def _to_original(scaling: Scaling, structure: Structure) -> sparse.csr_matrix:
    """The map from the clusters' values to the coefficients on the original scale."""
    ties, parameters = cluster_ties(*structure), scaling.parameters
    ties = ties if scaling.basis is None else scaling.basis @ ties
    slopes = sparse.diags(1 / scaling.norm) @ ties[parameters.slopes]
    means = sparse.csr_matrix(np.outer(np.ones(parameters.n_intercepts), scaling.mean))
    return sparse.vstack((ties[parameters.intercepts] - means @ slopes, slopes), "csr")
