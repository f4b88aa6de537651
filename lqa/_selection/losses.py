"""Losses of a prediction, with D its deviance, t the fit's `tr_H` and m the number of rows.

Each built-in one has a second form that scores many fits at once.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lqa._core.messages import look_up
from lqa._core.types import Floats
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules
from lqa._fitting.prediction import Prediction, family_and_rows
from lqa._selection.scoring import Scores

Loss = Callable[[Prediction], float]


def dev_loss(pred_obj: Prediction) -> float:
    """The deviance of the new rows. It is the usual loss for cross-validation.

    Parameters
    ----------
    pred_obj : Prediction
        From `predict_lqa`, with the response of the new rows.

    Returns
    -------
    float
        The loss. Smaller is better.

    Examples
    --------
    >>> from lqa import dev_loss, lasso, lqa, predict_lqa
    >>> fit = lqa("y ~ a", {"y": [1, 3, 2, 6], "a": [1, 2, 3, 4]}, penalty=lasso(0.5))
    >>> round(dev_loss(predict_lqa(fit, {"a": [5, 6]}, [7, 7])), 2)
    1.14
    """
    if pred_obj.deviance is None:
        raise ValueError("A loss needs the true response. Pass new_y to predict_lqa.")
    return pred_obj.deviance


def aic_loss(pred_obj: Prediction) -> float:
    """The deviance of the new rows, plus twice the fit's effective number of parameters.

    It is R's default. On held-out rows it charges for complexity twice, so it favours a large λ.

    Parameters
    ----------
    pred_obj : Prediction
        From `predict_lqa`, with the response of the new rows.

    Returns
    -------
    float
        The loss. Smaller is better.

    Examples
    --------
    >>> from lqa import aic_loss, lasso, lqa, predict_lqa
    >>> fit = lqa("y ~ a", {"y": [1, 3, 2, 6], "a": [1, 2, 3, 4]}, penalty=lasso(0.5))
    >>> round(aic_loss(predict_lqa(fit, {"a": [5, 6]}, [7, 7])), 2)
    4.82
    """
    return dev_loss(pred_obj) + 2 * pred_obj.tr_H


def bic_loss(pred_obj: Prediction) -> float:
    """The deviance of the m new rows, plus log(m) times the fit's effective number of parameters.

    Parameters
    ----------
    pred_obj : Prediction
        From `predict_lqa`, with the response of the new rows.

    Returns
    -------
    float
        The loss. Smaller is better.

    Examples
    --------
    >>> from lqa import bic_loss, lasso, lqa, predict_lqa
    >>> fit = lqa("y ~ a", {"y": [1, 3, 2, 6], "a": [1, 2, 3, 4]}, penalty=lasso(0.5))
    >>> round(bic_loss(predict_lqa(fit, {"a": [5, 6]}, [7, 7])), 2)
    2.41
    """
    return dev_loss(pred_obj) + math.log(pred_obj.n_newobs) * pred_obj.tr_H


def gcv_loss(pred_obj: Prediction) -> float:
    """Generalized cross-validation: mD/(m - t)², for m rows with the deviance D and t effective parameters.

    `cv_lqa` scores it on the training rows, without folds.

    Parameters
    ----------
    pred_obj : Prediction
        From `predict_lqa`, with the response of the new rows.

    Returns
    -------
    float
        The loss. Smaller is better.

    Examples
    --------
    >>> from lqa import gcv_loss, lasso, lqa, predict_lqa
    >>> fit = lqa("y ~ a", {"y": [1, 3, 2, 6], "a": [1, 2, 3, 4]}, penalty=lasso(0.5))
    >>> round(gcv_loss(predict_lqa(fit, new_y=fit.y)), 2)
    3.82
    """
    return float(generalized_cv(dev_loss(pred_obj), pred_obj.tr_H, pred_obj.n_newobs))


def squared_loss(pred_obj: Prediction) -> float:
    """The weighted sum of squared errors Σw(y - μ)². For a multinomial fit it is summed over the classes.

    Parameters
    ----------
    pred_obj : Prediction
        From `predict_lqa`, with the response of the new rows.

    Returns
    -------
    float
        The loss. Smaller is better.

    Examples
    --------
    >>> from lqa import lasso, lqa, predict_lqa, squared_loss
    >>> fit = lqa("y ~ a", {"y": [1, 3, 2, 6], "a": [1, 2, 3, 4]}, penalty=lasso(0.5))
    >>> round(squared_loss(predict_lqa(fit, {"a": [5, 6]}, [7, 7])), 2)
    1.14
    """
    return float(_squared_errors(*_family_and_rows(pred_obj), pred_obj.mu_new.T[None])[0])


def auc_loss(pred_obj: Prediction) -> float:
    """1 - AUC, for a binomial family.

    That is the weighted share of pairs in which a failure ranks above a success. Ties count half.

    Parameters
    ----------
    pred_obj : Prediction
        From `predict_lqa`, with the response of the new rows.

    Returns
    -------
    float
        The loss. Smaller is better.

    Examples
    --------
    >>> from lqa import auc_loss, lqa, predict_lqa, ridge
    >>> fit = lqa([1, 2, 3, 4], [0, 1, 0, 1], "binomial", ridge(0.1))
    >>> auc_loss(predict_lqa(fit, new_y=fit.y))
    0.25
    """
    return misranked_share(*_family_and_rows(pred_obj), pred_obj.eta_new)


def concordance_loss(pred_obj: Prediction) -> float:
    """1 - Harrell's C, for a Cox fit.

    That is the share of comparable pairs in which the later to fail has the higher risk. Pairs lie
    within a stratum, and weigh the product of their weights. Ties in the risk count half.

    Parameters
    ----------
    pred_obj : Prediction
        From `predict_lqa`, with the response of the new rows.

    Returns
    -------
    float
        The loss. Smaller is better.

    Examples
    --------
    >>> from lqa import Surv, concordance_loss, lqa, predict_lqa, ridge
    >>> y = Surv([5, 3, 8, 2, 9], [1, 1, 0, 1, 1])
    >>> fit = lqa([2, 3, 1, 2, 1], y, "cox", ridge(0.1))
    >>> round(concordance_loss(predict_lqa(fit, new_y=y)), 2)
    0.17
    """
    return discordant_share(*_family_and_rows(pred_obj), pred_obj.eta_new)


def _family_and_rows(pred_obj: Prediction) -> tuple[FamilyRules, Observations]:
    dev_loss(pred_obj)
    return family_and_rows(pred_obj)


def generalized_cv(deviance: Any, rank: Any, n_rows: int) -> Floats:
    left = np.subtract(n_rows, rank)
    with np.errstate(all="ignore"):
        return np.where(left == 0, np.inf, n_rows * deviance / left**2)


def _squared_errors(family: FamilyRules, rows: Observations, mu: Floats) -> Floats:
    """The first axis of `mu` is that of the fits."""
    if family.response_kind == "survival":
        raise ValueError("A Cox model predicts no mean. Use dev_loss or concordance_loss.")
    y = rows.y if mu.ndim == 2 else rows.y == np.arange(mu.shape[1])[:, None]
    return (rows.w * (y - mu) ** 2)[..., rows.w > 0].reshape(len(mu), -1).sum(axis=1)


def misranked_share(family: FamilyRules, rows: Observations, eta: Floats) -> float:
    if not family.is_binomial:
        raise ValueError(f"auc_loss needs a binomial family, not {family.name}. Use dev_loss.")
    if np.isnan(eta).any():
        return math.nan
    rank = np.unique(eta, return_inverse=True)[1]
    hits, misses = np.bincount(rank, rows.w * rows.y), np.bincount(rank, rows.w * (1 - rows.y))
    if not hits.any() or not misses.any():
        raise ValueError("auc_loss needs both classes among the scored rows. Use stratify=True, or fewer folds.")
    return float((misses * (np.cumsum(hits) - hits / 2)).sum() / hits.sum() / misses.sum())


def discordant_share(family: FamilyRules, rows: Observations, eta: Floats) -> float:
    if rows.times is None:
        raise ValueError(f"concordance_loss is for family='cox', not {family.name}. Use dev_loss.")
    if np.isnan(eta).any():
        return math.nan
    from lqa._solver.kernels.risk_sets import concordant_pairs  # loads numba

    strata = np.zeros(len(rows)) if rows.strata is None else rows.strata
    counts = np.zeros(2)
    order = np.lexsort((rows.y, -rows.times[:, 1], strata))
    for stratum in np.split(order, np.flatnonzero(np.diff(strata[order])) + 1):
        part, rank = rows[stratum], np.unique(eta[stratum], return_inverse=True)[1]
        assert part.times is not None
        counts += concordant_pairs(
            np.arange(len(stratum)), np.argsort(-part.times[:, 0]), part.times, part.y > 0, rank, part.w
        )
    if not counts[1] > 0:
        raise ValueError(
            "concordance_loss finds no pair to compare among the scored rows. Use stratify=True, or fewer folds."
        )
    return float(1 - counts[0] / counts[1])


def _all_squared_errors(scores: Scores) -> Floats:
    family = scores.models.family
    return scores.summed(lambda rows, eta: _squared_errors(family, rows, family.mean(eta)))


def _by_ranks(share: Callable[[FamilyRules, Observations, Floats], float]) -> Callable[[Scores], Floats]:
    def of_all(scores: Scores) -> Floats:
        return scores.on_rows(lambda rows, etas: np.array([share(scores.models.family, rows, eta) for eta in etas]))

    return of_all


_VECTORIZED: dict[Loss, Callable[[Scores], Floats]] = {
    aic_loss: lambda scores: scores.deviance + 2 * scores.ranks(),
    bic_loss: lambda scores: scores.deviance + math.log(scores.n_rows) * scores.ranks(),
    gcv_loss: lambda scores: generalized_cv(scores.deviance, scores.ranks(), scores.n_rows),
    squared_loss: _all_squared_errors,
    dev_loss: lambda scores: scores.deviance,
    auc_loss: _by_ranks(misranked_share),
    concordance_loss: _by_ranks(discordant_share),
}


def is_built_in(loss: Loss) -> bool:
    return any(loss is known for known in _VECTORIZED)


def is_sum_over_rows(loss: Loss) -> bool:
    """Whether the loss is made from sums over the rows, and so can be scored in parts."""
    return is_built_in(loss) and loss not in (auc_loss, concordance_loss)


def losses_and_sums(loss: Loss, scores: Scores) -> Floats:
    """A built-in loss's value, and the part of that which is a sum over the rows, as fits x 2."""
    values = _VECTORIZED[loss](scores)
    if loss in (aic_loss, bic_loss):
        return np.column_stack((values, scores.deviance))
    return np.column_stack((values, values if is_sum_over_rows(loss) else 0 * values))


def as_loss(loss: Any) -> Loss:
    return loss if callable(loss) else look_up("loss_func", loss, {known.__name__: known for known in _VECTORIZED})
