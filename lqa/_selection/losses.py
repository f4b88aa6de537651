"""Losses of a prediction, with D its deviance, t the fit's `tr_H` and m the number of rows."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lqa._core.messages import look_up
from lqa._fitting.prediction import Prediction

Loss = Callable[[Prediction], float]


def dev_loss(pred_obj: Prediction) -> float:
    """The deviance D."""
    if pred_obj.deviance is None:
        raise ValueError("A loss needs the true response. Pass new_y to predict_lqa.")
    return pred_obj.deviance


def aic_loss(pred_obj: Prediction) -> float:
    """D + 2t, with t the fit's `tr_H`."""
    return dev_loss(pred_obj) + 2 * pred_obj.tr_H


def bic_loss(pred_obj: Prediction) -> float:
    """D + log(m)·t, with m rows and t the fit's `tr_H`."""
    return dev_loss(pred_obj) + math.log(pred_obj.n_newobs) * pred_obj.tr_H


def gcv_loss(pred_obj: Prediction) -> float:
    """mD/(m - t)², with m rows and t the fit's `tr_H`."""
    deviance, left = dev_loss(pred_obj), pred_obj.n_newobs - pred_obj.tr_H
    return pred_obj.n_newobs * deviance / left**2 if left else math.inf


def squared_loss(pred_obj: Prediction) -> float:
    """Σw(y - μ)²; for a multinomial fit, summed over the classes."""
    dev_loss(pred_obj)
    if pred_obj.lqa_obj._data.family.compares_rows:
        raise ValueError("A Cox model predicts no mean. Use dev_loss or concordance_loss.")
    mu, counted = pred_obj.mu_new.T, pred_obj.weights > 0
    y = pred_obj.new_y if mu.ndim == 1 else pred_obj.new_y == np.arange(len(mu))[:, None]
    return float((pred_obj.weights * (y - mu) ** 2)[..., counted].sum())


def auc_loss(pred_obj: Prediction) -> float:
    """1 - AUC for a binomial family: the weighted share of pairs in which a failure ranks above a success.

    Ties count half.
    """
    dev_loss(pred_obj)
    family, y = pred_obj.lqa_obj._data.family, pred_obj.new_y
    if not family.is_binomial or y is None:
        raise ValueError(f"auc_loss needs a binomial family, not {family.name}. Use dev_loss.")
    if np.isnan(pred_obj.eta_new).any():
        return math.nan
    rank = np.unique(pred_obj.eta_new, return_inverse=True)[1]
    hits, misses = np.bincount(rank, pred_obj.weights * y), np.bincount(rank, pred_obj.weights * (1 - y))
    if not hits.any() or not misses.any():
        raise ValueError("auc_loss needs both classes among the scored rows. Use stratify=True, or fewer folds.")
    return float((misses * (np.cumsum(hits) - hits / 2)).sum() / hits.sum() / misses.sum())


def concordance_loss(pred_obj: Prediction) -> float:
    """1 - Harrell's C for a Cox fit: the share of comparable pairs in which the later to fail has the higher risk.

    Pairs are within a stratum, and weigh the product of their weights. Ties in the risk count half.
    """
    dev_loss(pred_obj)
    rows, eta = pred_obj._rows, pred_obj.eta_new
    if rows is None or rows.times is None:
        raise ValueError(f"concordance_loss is for family='cox', not {pred_obj.lqa_obj.family.family}. Use dev_loss.")
    if np.isnan(eta).any():
        return math.nan
    from lqa._solver.kernels.risk_sets import concordant_pairs  # loads numba

    strata, counts = np.zeros(len(rows)) if rows.strata is None else rows.strata, np.zeros(2)
    order = np.lexsort((rows.y, -rows.times[:, 1], strata))
    for own in np.split(order, np.flatnonzero(np.diff(strata[order])) + 1):
        part, rank = rows[own], np.unique(eta[own], return_inverse=True)[1]
        assert part.times is not None
        counts += concordant_pairs(
            np.arange(len(own)), np.argsort(-part.times[:, 0]), part.times, part.y > 0, rank, part.w
        )
    if not counts[1] > 0:
        raise ValueError(
            "concordance_loss finds no pair to compare among the scored rows. Use stratify=True, or fewer folds."
        )
    return float(1 - counts[0] / counts[1])


def summed_part(loss: Loss, value: float, deviance: float) -> float:
    """The part of a loss's `value` that is a sum over the rows. A user's loss may be all sum."""
    return deviance if loss in (aic_loss, bic_loss) else 0.0 if loss in (auc_loss, concordance_loss) else value


_LOSSES = {
    known.__name__: known
    for known in (aic_loss, bic_loss, gcv_loss, squared_loss, dev_loss, auc_loss, concordance_loss)
}


def is_built_in(loss: Loss) -> bool:
    return any(loss is known for known in _LOSSES.values())


def as_loss(loss: Any) -> Loss:
    return loss if callable(loss) else look_up("loss_func", loss, _LOSSES)
