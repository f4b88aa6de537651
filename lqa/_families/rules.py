"""The family interface: all that the rest of the package may ask of a family, and the answers that most share.

Users hold a `Family`, which wraps one of these.
"""

from abc import abstractmethod
from typing import Any, Literal, Protocol

import numpy as np

from lqa._core.types import Floats
from lqa._families.distributions import WholeFit
from lqa._families.links import LINKS
from lqa._families.mean_model import MeanModel
from lqa._families.observations import Observations
from lqa._solver.loss import Curvature, Evaluation, Loss

# Whether the dispersion is 1; is 1 in the likelihood, but often more in the data; or is free. See `dispersion.py`.
DispersionPolicy = Literal["fixed", "at least 1", "estimated"]


class FamilyRules(Protocol):
    """A family subclasses this, and defines at least `name`, `link`, `loss`, `mean`, `variance` and `unit_deviances`.

    η includes the offset, and has the rows along its last axis; several classes have the axis before that. Axes in
    front of those stand for several fits. Two families are equal if name, link and parameter are.
    """

    name: str
    link: str
    parameter: float | str | None = None
    clips: bool = False  # whether the link has R's guards
    response_kind: Literal["number", "survival", "class"] = "number"
    prediction_types: tuple[str, ...] = ("response", "link")
    residual_types: tuple[str, ...] = ("deviance", "response")
    has_intercept: bool = True
    # Without this the rows cannot be parted, and a held-out row's deviance depends on the training rows.
    is_sum_over_rows: bool = True
    # Whether every change of η changes the likelihood, so that independent columns identify the coefficients.
    identifies_eta: bool = True

    def __repr__(self) -> str:
        return f"{self.name}({'' if self.parameter is None else repr(self.parameter)})"

    @property
    def dispersion_policy(self) -> DispersionPolicy:
        return "fixed"

    @property
    def mean_range(self) -> tuple[float, float]:
        return -np.inf, np.inf

    @property
    def is_least_squares(self) -> bool:
        return False

    @property
    def is_binomial(self) -> bool:
        return False

    @property
    def scoring(self) -> MeanModel | None:
        """The distribution and link that Fisher scoring, R's methods and the sums over Dask's partitions work with."""
        return None

    def mean_model(self, refusal: str = "") -> MeanModel:
        """The `scoring`, for a caller that cannot do without. It may say why in a `refusal`."""
        if self.scoring is None:
            raise ValueError(refusal or f"This needs a variance function and a link, which {self!r} lacks. Use a GLM.")
        return self.scoring

    def unclipped(self) -> "FamilyRules":
        """The family as the exact solver sees it, and as the statistics of its fits must."""
        return self

    def check_numbers(self, y: Floats, name: str) -> None:
        """Refuse a finite response that the family cannot have."""
        return

    @abstractmethod
    def loss(self, rows: Observations) -> Loss:
        """Half the deviance of rows that all have positive weight."""

    def observed_information(self, loss: Any, at: Evaluation) -> Curvature:
        """The Hessian of that loss, even where it is indefinite."""
        return loss.curvature(at)

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """The means, the relative risks, or the classes' probabilities."""

    def expected(self, rows: Observations, eta: Floats) -> Floats:
        """What the fit expects each row's response to be."""
        with np.errstate(all="ignore"):
            return self.mean(eta)

    @abstractmethod
    def variance(self, expected: Floats) -> Floats:
        """The variance of a response of weight 1, at dispersion 1."""

    def unit_deviances(self, y: Floats, eta: Floats) -> Floats:
        """Each row's share of the deviance, before its weight. A likelihood that is no sum over rows has none."""
        raise TypeError(f"{self!r} has no unit deviances.")

    def unit_deviances_of_means(self, y: Floats, means: Floats) -> Floats:
        """The same for a number's predicted means, which may come from another model."""
        return self.unit_deviances(y, LINKS[self.link].forward(means))

    def deviance_at(self, rows: Observations, eta: Floats) -> Floats:
        """The deviance of each fit."""
        rows, eta = rows.of_positive_weight(eta)
        with np.errstate(all="ignore"):
            # Round-off can take that of a perfect fit below 0.
            return np.maximum(rows.weighted(self.unit_deviances(rows.y, eta)).sum(axis=-1), 0.0)

    def null_deviance(self, rows: Observations) -> float:
        """The deviance of the model without slopes."""
        levels = self.loss(rows.of_positive_weight(rows.y)[0]).null_levels
        eta = np.tile(levels[:, None] if len(levels) > 1 else levels, len(rows))
        return float(self.deviance_at(rows, rows.shifted(eta)))

    def information_criterion(self, rows: Observations, eta: Floats, whole: WholeFit) -> float:
        """These rows' share of -2 log likelihood, plus 2 for an estimated dispersion; NaN without a likelihood."""
        return float(self.deviance_at(rows, eta))

    def residuals(self, kind: str, rows: Observations, eta: Floats) -> Floats:
        """`kind` is one of R's four, and is refused unless it is among the `residual_types`."""
        if kind not in self.residual_types:
            raise ValueError(f"A {self.name} fit has no {kind} residuals. Use 'deviance' or 'response'.")
        with np.errstate(all="ignore"):
            difference = rows.y - self.mean(eta)
            if kind == "response":
                return difference
            unit = np.sign(difference) * np.sqrt(np.maximum(self.unit_deviances(rows.y, eta), 0))
            return np.where(rows.w > 0, unit * np.sqrt(rows.w), 0.0)

    def log_hazards(self, rows: Observations, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """The stratum and time of each jump of a survival model's baseline hazard at η = 0, and its logarithm."""
        raise TypeError(f"{self!r} has no baseline hazard.")
