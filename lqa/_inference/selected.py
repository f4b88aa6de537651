"""What a fit hands to inference."""

from typing import NamedTuple

import numpy as np

from lqa._core.types import Bools, Floats
from lqa._data.scaling import Scaling
from lqa._methods.refit import Structure
from lqa._solver.designs.tied import numbered


class Selected(NamedTuple):
    """The structure of all of a model's standardized coefficients, and the scale on which it holds."""

    scaling: Scaling
    structure: Structure
    ridge: Floats | None = None  # on the scale of deviance/2. It stays, as a Gaussian prior
    dispersion: float = 1.0  # of the training rows. Over the ridge, it is the variance of that prior
    is_dispersion_fitted: bool = False  # with the ridge. It then holds in place of a family's 1
    is_chosen: bool = True  # by the training rows, which then cannot serve again

    @classmethod
    def whole(cls, scaling: Scaling, is_free: Bools) -> "Selected":
        """A fit without a penalty has chosen nothing, however small or alike its coefficients are."""
        return cls(scaling, Structure(numbered(is_free), np.ones(len(is_free))), is_chosen=False)
