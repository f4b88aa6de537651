"""A few huge losses whose noise hides what the other rows show."""

from functools import partial

import numpy as np

from lqa._core.messages import DataWarning, listing, muted, warn
from lqa._core.parts import by_field
from lqa._core.types import Floats, Ints
from lqa._data.dataset import Dataset
from lqa._families.dispersion import RowPolicy
from lqa._methods.problem import Problem
from lqa._model.model import Model
from lqa.smurf._caution import is_clear
from lqa.smurf._reml import RandomEffects, random_effects

# Up to so many of at least so many rows are suspects, if they hold this share of the squared scores, and the least of
# them has so many times the square of the next.
_MAX_SUSPECTS, _MANY_ROWS, _SHARE, _APART = 10, 30, 0.3, 3.0
# An outlier's squared Pearson residual is this many times the dispersion of the other rows.
_OUTLYING = 30.0
# Clear effects that stay are still shrunk far more if the suspects multiply the dispersion by this much.
_INFLATION = 2.5


def _squared_scores(policy: RowPolicy, model: Model, data: Dataset) -> Floats:
    """The squared score of one copy of each row."""
    rows = data.rows
    scores = model.family.mean_model().working(model.eta(data.x, rows.offset), rows.y)[2]
    return (rows.weighted(scores) / policy.copies(rows)) ** 2


def _largest(*squares: Floats) -> Floats:
    return np.sort(np.concatenate(squares))[::-1][: _MAX_SUSPECTS + 1]


def _summary(policy: RowPolicy, model: Model, part: Dataset) -> tuple[float, Floats]:
    squares = _squared_scores(policy, model, part)
    return (policy.copies(part.rows) * squares).sum(), _largest(squares)


def _suspects(problem: Problem, model: Model) -> tuple[int, float]:
    """The number of suspects, and their share of the squared scores."""
    summary = partial(_summary, problem.policy, model)
    total, largest = problem.data.reduce(summary, by_field(np.add, _largest))
    shares = np.cumsum(largest[:-1]) / total
    ends = np.flatnonzero((shares >= _SHARE) & (largest[:-1] >= _APART * largest[1:]))
    return (int(ends[-1]) + 1, float(shares[ends[-1]])) if len(ends) else (0, 0.0)


def _largest_first(problem: Problem, model: Model) -> Ints:
    squares = _squared_scores(problem.policy, model, problem.data)
    return np.flatnonzero(problem.all_rows.w > 0)[np.argsort(-squares)]


def _culprits(problem: Problem, effects: RandomEffects, model: Model, count: int, is_fitted: bool) -> Ints:
    """The rows among so many suspects that are outliers to the other rows, if they hide what those show."""
    order = _largest_first(problem, model)
    others, suspects = problem.on_rows(np.sort(order[count:])), problem.all_data[order[:count]]
    try:
        with muted():
            without = random_effects(others, is_rough=True)
    except ValueError:
        return order[:0]  # The others cannot be fitted alone, as when they have no events.
    dispersion, eta = without.posterior.dispersion, others.model(without.b).eta(suspects.x, suspects.rows.offset)
    is_outlier = problem.unclipped.residuals("pearson", suspects.rows, eta) ** 2 > _OUTLYING * dispersion
    is_inflated = effects.posterior.dispersion >= _INFLATION * dispersion
    is_hidden = is_inflated or (is_fitted and not is_clear(problem, effects))
    return order[:count][is_outlier & is_hidden & is_clear(others, without)]


def _named(problem: Problem, effects: RandomEffects, model: Model, is_fitted: bool) -> str | None:
    data, (count, share) = problem.all_data, _suspects(problem, model)
    if data.is_distributed:
        return f"{count} of the rows" if is_fitted and share > 1 - 1 / _INFLATION else None
    if not count or not len(rows := _culprits(problem, effects, model, count, is_fitted)):
        return None
    labels = rows if data.index is None else data.index[rows]
    plural = "s" * (len(rows) > 1)
    responses = ", ".join(f"{y:.6g}" for y in data.rows.y[rows])
    return f"row{plural} {listing(labels, _MAX_SUSPECTS)}, with the response{plural} {responses}"


def warn_of_swamping(problem: Problem, effects: RandomEffects) -> None:
    if problem.policy.known or problem.all_rows.nobs < _MANY_ROWS or problem.is_explained:
        return
    if effects.posterior.evidence > problem.policy.n_rows(problem.all_rows):
        return  # The fit is all but exact, so whatever is left hides nothing.
    # The fit may have moved so far towards a loss that it stands out only without slopes.
    for b, is_fitted in ((effects.b, True), (problem.first_fit(), False)):
        with np.errstate(all="ignore"):
            culprits = _named(problem, effects, problem.model(b), is_fitted)
        if culprits:
            warn(
                f"Much of the dispersion comes from {culprits}. That noise shrinks or erases effects that the other "
                "rows show. Check the data, or cap large losses and add their excess as a loading.",
                DataWarning,
            )
            return
