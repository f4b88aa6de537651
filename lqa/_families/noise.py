"""How far a total of observed responses strays from the expected one by chance, for error bars."""

import numpy as np

from lqa._core.types import Floats
from lqa._families.dispersion import pooled
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules

# A 95% interval is so many standard errors wide on each side.
_Z_95 = 1.959963984540054


def scatter(family: FamilyRules, rows: Observations, expected: Floats) -> Floats:
    """The sums of the pooled dispersion."""
    rows, expected = rows.of_positive_weight(expected)
    return pooled(rows.weighted(rows.y - expected), rows.weighted(family.variance(expected)))


def error_bars(family: FamilyRules, rates: Floats, variances: Floats, exposure: Floats) -> Floats:
    """How far each rate's 95% interval reaches below and above. `variances` are those of rates times exposure."""
    margin = _Z_95 * np.sqrt(variances) / np.where(exposure > 0, exposure, np.nan)
    return np.array([np.minimum(margin, np.abs(rates - end)) for end in family.mean_range])
