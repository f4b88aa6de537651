"""Treatment effects with a penalized propensity model."""

from lqa.causal._api import outcome_adaptive_lasso

__all__ = ["outcome_adaptive_lasso"]
