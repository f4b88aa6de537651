"""A GLM as a loss of the exact solver."""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lqa._core import linalg
from lqa._core.cached import cached_property
from lqa._core.parts import in_parts
from lqa._core.types import Floats
from lqa._families.irls import null_intercept
from lqa._families.likelihoods import Likelihood, compiled_kind, likelihood_of
from lqa._families.links import LINKS
from lqa._families.mean_model import MeanModel
from lqa._families.observations import Observations
from lqa._solver.constants import LEAST_SQUARES, MAX_EXPONENT, POISSON
from lqa._solver.loss import Evaluation, RowTerms, Rule, Rules

if TYPE_CHECKING:
    from lqa._core.coded import CodedMatrix
    from lqa._solver.row_sums import LocalSums

# A row at the edge of the response's range counts as fitted there below this share of the typical score.
_SATURATED = 0.02
_MAX_TABULATED_COUNT = 1000


class NullModel(NamedTuple):
    """The model without slopes. See `Loss`."""

    level: float
    typical_curvature: float
    gradient_scale: float
    typical_score: float

    @classmethod
    def of(cls, family: MeanModel, rows: Observations) -> "NullModel":
        level = null_intercept(rows, family)

        def sums(part: Observations) -> tuple[float, float, float]:
            eta = part.shifted(np.full(len(part), level))
            mu, weights, score = family.working(eta, part.y)
            # Never less than round-off in y allows.
            floor = 1e-5 * mu * weights / family.slope(eta)
            return part.weighted(weights).sum(), part.weighted(score**2 + floor**2).sum(), np.abs(score).sum()

        curvature, squares, sizes = map(float, rows.reduce(sums))
        return cls(level, curvature / rows.total_weight, float(np.sqrt(squares)) or 1.0, sizes / len(rows))


class GLMLoss:
    """See `Loss`. The rows all have positive weight."""

    def __init__(self, family: MeanModel, rows: Observations, null: NullModel) -> None:
        self.family, self.rows, self.is_quadratic = family, rows, family.is_least_squares
        level, self.typical_curvature, self.gradient_scale, self.typical_score = null
        self.null_levels, self.can_leave_range = np.array([level]), family.can_leave_range or family.link == "sqrt"
        kind = compiled_kind(family)
        limit = np.inf if self.is_quadratic else MAX_EXPONENT
        self.rules: Rules | None = Rules(
            Rule(partial(_loss_terms, family, null, GLMLoss.curvature), kind, limit),
            Rule(partial(_loss_terms, family, null, GLMLoss.information), kind if family.is_canonical else None, limit),
            Rule(_prior_terms, LEAST_SQUARES),
            Rule(partial(_saturation_terms, family, null)),
        )

    @property
    def weights(self) -> Floats:
        return self.rows.w

    @cached_property
    def response(self) -> Floats:
        return self.rows.unshifted(self.rows.y)

    @cached_property
    def likelihood(self) -> Likelihood:
        with np.errstate(all="ignore"):
            return likelihood_of(self.family, self.rows.y)

    def evaluate(self, eta: Floats, with_value: bool = True) -> Evaluation:
        rows = self.rows
        if self.is_quadratic:
            residuals = self.response - eta
            score = rows.weighted(residuals)
            return Evaluation(linalg.dot(residuals, score) / 2, score)
        eta = rows.shifted(eta)
        score, state = self.likelihood.scores(eta)
        value = np.nan
        if with_value or self.can_leave_range:
            value = float(rows.weighted(self.likelihood.shares(eta, state)).sum())
            if not value < np.inf or (self.can_leave_range and not self._in_range(eta, state[0])):
                value = np.inf
        return Evaluation(value, rows.weighted(score), (eta, state))

    def _in_range(self, eta: Floats, mu: Floats) -> bool:
        return bool(eta.min() > 0 if self.family.link == "sqrt" else self.family.in_range(mu))

    def information(self, at: Evaluation) -> Floats:
        return self.weights if self.is_quadratic else self.rows.weighted(self.likelihood.expected(*at.state))

    def curvature(self, at: Evaluation) -> Floats:
        return self.weights if self.is_quadratic else self.rows.weighted(self.likelihood.curvature(*at.state))

    @cached_property
    def _at_the_edge(self) -> Floats:
        """The rows whose response is the limit of the mean as η goes to infinity."""
        y, link = self.rows.y, self.family.link
        has_top = LINKS[link].image == (0.0, 1.0)
        has_edge = has_top or link in ("log", "inverse")
        return np.flatnonzero((y == 0) | (y == 1) & has_top) if has_edge else y[:0].astype(int)

    def may_be_separated(self, at: Evaluation) -> bool:
        edge = self._at_the_edge
        return bool((np.abs(at.score[edge]) < _SATURATED * self.typical_score * self.weights[edge]).any())

    def compiled(self) -> Any:
        from lqa._solver.kernels import losses  # loads numba

        kind, rows = compiled_kind(self.family), self.rows
        if kind is None:
            return None
        return losses.RowwiseLoss.of(kind, rows.y, rows.w, rows.offset, self.likelihood.saturated)


def _loss_terms(
    family: MeanModel, null: NullModel, weigh: Any, rows: Observations, eta: Floats, with_weights: bool
) -> RowTerms:
    loss = GLMLoss(family, rows, null)
    at = loss.evaluate(eta)
    return RowTerms(at.value, at.score, weigh(loss, at) if with_weights else None)


def _prior_terms(rows: Observations, eta: Floats, with_weights: bool) -> RowTerms:
    return RowTerms(0.0, None, rows.w)


def _saturation_terms(family: MeanModel, null: NullModel, rows: Observations, eta: Floats, _: bool) -> RowTerms:
    loss = GLMLoss(family, rows, null)
    return RowTerms(float(loss.may_be_separated(loss.evaluate(eta, with_value=False))))


def local_sums(family: MeanModel, x: "CodedMatrix", centre: Floats, rows: Observations) -> "LocalSums":
    """The sums over rows of positive weight in this process. `centre` is near the mean of each column."""
    from lqa._solver.packed import NOTHING_OBSERVED, PackedMatrix  # loads numba
    from lqa._solver.rates import PoissonRates
    from lqa._solver.row_sums import LocalSums

    given = {"y": rows.y, "weights": rows.weights, "offset": rows.offset, **_saturated(family, rows)}
    # Kernels are compiled for one kind of array.
    arrays: Any = {name: np.require(each, float, ["C", "W", "A"]) for name, each in given.items() if each is not None}
    matrix, observed = PackedMatrix(x, centre), NOTHING_OBSERVED._replace(**arrays)
    rates = PoissonRates.of(matrix, observed) if compiled_kind(family) == POISSON else None
    return LocalSums(matrix, rows, observed, rates)


def _saturated(family: MeanModel, rows: Observations) -> dict[str, Floats]:
    """The `saturated` values of the `Likelihood` as a field of `Observed`, if a kernel needs them."""
    kind, y = compiled_kind(family), rows.y
    if kind in (None, LEAST_SQUARES):
        return {}
    if kind == POISSON and y.max() <= _MAX_TABULATED_COUNT and rows.reduce(_has_whole_counts, np.logical_and):
        return {"saturated_by_count": likelihood_of(family, np.arange(y.max() + 1)).saturated}
    values = np.empty(len(y))
    in_parts(lambda part: np.copyto(values[part], likelihood_of(family, y[part]).saturated), len(y))
    return {"saturated": values} if values.any() else {}


def _has_whole_counts(part: Observations) -> bool:
    return bool((part.y == np.abs(np.rint(part.y))).all())
