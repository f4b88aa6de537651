"""`assess`."""

from typing import Any

from lqa._assessment.held_out import held_out
from lqa._assessment.horizon import checked_horizon
from lqa._assessment.predictions import by_name, predict_all
from lqa._assessment.result import Assessment
from lqa._core.distributed import refuse_distributed
from lqa._data.from_formulaic import is_model_matrix, left_side, right_side
from lqa._data.tables import Table, is_table, warn_of_other_order
from lqa._families.constructors import FamilyLike, as_family


def assess(
    models: Any,
    new: Any = None,
    *,
    y: Any = None,
    weights: Any = None,
    offset: Any = None,
    exposure: Any = None,
    unseen: str = "error",
    family: FamilyLike | None = None,
    horizon: Any = None,
) -> Assessment:
    """Score one model or several on the same new rows.

    Parameters
    ----------
    models : fit or dict
        A fit, a tariff, a loaded model or a cross-validation; or a dict of them by name. An array of
        predicted means for `new` stands for any other model. It includes the offset, and for Cox
        holds relative risks. The first model that is no array gives the family and the weights.
    new : data frame or array_like
        Rows that no model was fitted to. A row with a missing response or prediction is left out
        for all. Arrays alone can do without it.
    y : array_like or str, optional
        Their response, or the name of its column. A formula reads its own.
    weights : array_like or str, optional
        Their weights; by default the column that weighted the first model.
    offset : array_like or str, optional
        Their offset, for the models that were fitted with that argument; by default the column that
        it named.
    exposure : array_like or str, optional
        What rates are stated per unit of. By default it is the weight, times exp(offset) with a log
        link.
    unseen : {"error", "reference", "nan"}
        What a level does that was not seen in training: it raises an error, counts as the reference
        level, or gives NaN.
    family : Family, function or str, optional
        The family whose deviance scores all models. With it, they may all be arrays.
    horizon : float or timedelta, optional
        For Cox, a time. Each model's risk of an event by then is set against what happened, with
        weights that make up for censoring.

    Returns
    -------
    Assessment
        With a `table` of each model's deviance, Gini and calibration. `by` sets the actual against the
        expected, `plot` draws calibration and lift, and `dislocation` shows whose price changes.

    Examples
    --------
    >>> from lqa import assess, lasso, lqa
    >>> fit = lqa("y ~ a", {"y": [1, 3, 2, 6], "a": [1, 2, 3, 4]}, penalty=lasso(0.5))
    >>> result = assess({"lasso": fit, "flat": [3, 3, 3]}, {"y": [2, 4, 7], "a": [1, 3, 5]})
    >>> result.table["deviance"].round(1).to_dict()
    {'lasso': 1.9, 'flat': 18.0}
    """
    refuse_distributed("assess", new, remedy="Pass rows that are in memory.")
    horizon, scored_as = checked_horizon(horizon), None if family is None else as_family(family).unclipped()
    named = by_name(models, needs_baseline=horizon is not None)
    y = left_side(new) if y is None else y
    new = right_side(new)
    # `by` reads the rows later, when the caller's may have been sorted.
    copied = Table(new, "new").copy() if is_table(new) else new
    table = Table(copied, "new") if is_table(new) else None
    warn_of_other_order(table and table.index, **{f"The prediction {name!r}": model for name, model in named.items()})
    new = new if is_model_matrix(new) else copied  # it must keep its spec
    predicted = predict_all(named, new, table, y, offset, unseen, scored_as, horizon)
    return Assessment([held_out(predicted, table, y, weights, exposure, scored_as)], horizon)
