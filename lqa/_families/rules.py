"""The family interface: all that the rest of the package may ask of a family.

`GLM`, `Cox` and `Multinomial` implement it side by side. Users hold a `Family`, which wraps one of them.
"""

from typing import Literal, Protocol

from lqa._core.types import Floats
from lqa._families.distributions import WholeFit
from lqa._families.mean_model import MeanModel
from lqa._families.observations import Observations
from lqa._solver.loss import Loss

# Whether the dispersion is 1; is 1 in the likelihood, but often more in the data; or is free. See `dispersion.py`.
DispersionPolicy = Literal["fixed", "at least 1", "estimated"]


class FamilyRules(Protocol):
    """η includes the offset, and has the rows along its last axis; several classes have the axis before that.

    Axes in front of those stand for several fits. Two families are equal if name, link and parameter are.
    """

    @property
    def name(self) -> str: ...

    @property
    def link(self) -> str: ...

    @property
    def parameter(self) -> float | str | None: ...

    @property
    def clips(self) -> bool:
        """Whether the link has R's guards."""

    @property
    def response_kind(self) -> Literal["number", "survival", "class"]: ...

    @property
    def prediction_types(self) -> tuple[str, ...]: ...

    @property
    def has_intercept(self) -> bool: ...

    @property
    def dispersion_policy(self) -> DispersionPolicy: ...

    @property
    def has_working_weights(self) -> bool:
        """Whether a row's curvature is one number of its own, as Fisher scoring and R's methods need."""

    @property
    def compares_rows(self) -> bool:
        """Whether the likelihood only compares the rows' risks. It then predicts no mean, and is no sum over rows."""

    @property
    def is_least_squares(self) -> bool: ...

    @property
    def is_binomial(self) -> bool: ...

    def mean_model(self, refusal: str = "") -> MeanModel:
        """The distribution and the link. A family without working weights raises a ValueError with the `refusal`."""

    def unclipped(self) -> "FamilyRules":
        """As the exact solver sees it, and as the statistics of its fits must."""

    def loss(self, rows: Observations) -> Loss:
        """Of rows that all have positive weight."""

    def mean(self, eta: Floats) -> Floats:
        """The means, the relative risks, or the classes' probabilities."""

    def deviance_at(self, rows: Observations, eta: Floats) -> Floats:
        """One for each fit."""

    def null_deviance(self, rows: Observations) -> float:
        """Of the model without slopes."""

    def information_criterion(self, rows: Observations, eta: Floats, whole: WholeFit) -> float:
        """These rows' share of -2 log likelihood, plus 2 for an estimated dispersion; NaN without a likelihood."""

    def residuals(self, kind: str, rows: Observations, eta: Floats) -> Floats: ...

    def expected(self, rows: Observations, eta: Floats) -> Floats:
        """What the fit expects each row's response to be."""

    def log_hazards(self, rows: Observations, eta: Floats) -> tuple[Floats, Floats, Floats] | None:
        """The stratum and time of each jump of the baseline hazard at η = 0, and its logarithm; None without times."""
