"""`assess`."""

from typing import Any

from lqa._assessment.held_out import held_out
from lqa._assessment.predictions import by_name, predict_all
from lqa._assessment.result import Assessment
from lqa._core.distributed import refuse_distributed
from lqa._data.tables import Table, is_table


def assess(
    models: Any,
    new: Any,
    *,
    y: Any = None,
    weights: Any = None,
    offset: Any = None,
    exposure: Any = None,
    unseen: str = "error",
) -> Assessment:
    """Score one model or several on the same new rows.

        result = assess({"old": load("old.json"), "new": fit, "boosted": booster.predict(x)}, held_out)
        result.table, result.by("region"), result.plot()

    models: a fit, a loaded model or a cross-validation; or a dict of them by name. In a dict, an array of predicted
        means for `new` stands for any other model: with the offset, and for Cox relative risks. The first of ours gives
        the family and the weights.
    new: a data frame, or a matrix for fits of one. A row with a missing response or prediction is left out for all.
    y, weights, offset, exposure: arrays, or names of columns of `new`. A formula reads its own response, and weights
        and an offset that were a column in the fit are that column again. `offset` is for the models that were fitted
        with that argument. `exposure` is by default the weight, times exp(offset) with a log link.
    unseen: as for `predict`. The rows that "nan" makes missing are left out.
    """
    refuse_distributed("assess", new, remedy="Pass rows that are in memory.")
    named = by_name(models)
    # `by` reads the rows later, when the caller's may have been sorted.
    new = Table(new, "new").copy() if is_table(new) else new
    table = Table(new, "new") if is_table(new) else None
    return Assessment(held_out(predict_all(named, new, offset, unseen), table, y, weights, exposure))
