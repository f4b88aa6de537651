"""Losses of a prediction, with D its deviance, t the fit's `tr_H` and m the number of rows."""

import math
from collections.abc import Callable
from typing import Any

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
    """Σw(y - μ)²."""
    dev_loss(pred_obj)
    counted = pred_obj.weights > 0
    return float((pred_obj.weights * (pred_obj.new_y - pred_obj.mu_new) ** 2)[counted].sum())


def as_loss(loss: Any) -> Loss:
    losses = {known.__name__: known for known in (aic_loss, bic_loss, gcv_loss, squared_loss, dev_loss)}
    return loss if callable(loss) else look_up("loss_func", loss, losses)
