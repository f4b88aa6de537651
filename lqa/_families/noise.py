"""How far a total of observed responses strays from the expected one by chance, for error bars."""

import numpy as np

from lqa._core.types import Floats
from lqa._families.dispersion import pooled
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules

# A 95% interval is so many standard errors wide on each side.
_Z_95 = 1.959963984540054


def unit_variances(family: FamilyRules, expected: Floats) -> Floats:
    """Of a response of weight 1, at dispersion 1. Events are counts, and a class is there or not."""
    if family.has_working_weights:
        with np.errstate(all="ignore"):
            return np.abs(family.mean_model().distribution.variance(expected))
    return expected if family.compares_rows else expected * (1 - expected)


def scatter(family: FamilyRules, rows: Observations, expected: Floats) -> Floats:
    """The sums of the pooled dispersion."""
    if not family.has_working_weights:
        return np.ones(2)
    rows, expected = rows.counted_only(expected)
    return pooled(rows.weighted(rows.y - expected), rows.weighted(unit_variances(family, expected)))


def error_bars(family: FamilyRules, rates: Floats, variances: Floats, exposure: Floats) -> Floats:
    """How far each rate's 95% interval reaches below and above. `variances` are those of rates times exposure."""
    margin = _Z_95 * np.sqrt(variances) / np.where(exposure > 0, exposure, np.nan)
    return np.array([np.minimum(margin, np.abs(rates - end)) for end in possible_means(family)])


def possible_means(family: FamilyRules) -> tuple[float, float]:
    if family.has_working_weights:
        return family.mean_model().distribution.mean_range
    return 0.0, np.inf if family.compares_rows else 1.0
