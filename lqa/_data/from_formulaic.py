"""Recognize formulaic's objects. It is slow to import, and whoever holds one of them has done that already."""

import sys
from typing import Any

FORMULAIC_INTERCEPT = "Intercept"


def _is_a(value: Any, *names: str) -> bool:
    formulaic = sys.modules.get("formulaic")
    return formulaic is not None and any(isinstance(value, getattr(formulaic, name, ())) for name in names)


def is_model_matrix(value: Any) -> bool:
    return _is_a(value, "ModelMatrix")


def is_model_matrices(value: Any) -> bool:
    return _is_a(value, "ModelMatrices")


def is_formula_object(value: Any) -> bool:
    """Whether it stands where the text of a formula does. A ModelMatrix stands where a matrix does."""
    return _is_a(value, "Formula", "ModelSpec", "ModelSpecs", "ModelMatrices")


def is_formula(value: Any) -> bool:
    return isinstance(value, str) or is_formula_object(value)


def text_behind(value: Any) -> str:
    """The text of a fit's `terms`, or else none. They lack its offsets, and formulaic would code them otherwise."""
    sides = (getattr(value, side, ()) for side in ("lhs", "rhs") if _is_a(value, "Formula"))
    factors = (factor for side in sides for term in side for factor in getattr(term, "factors", ()))
    return next((factor.metadata["r_text"] for factor in factors if "r_text" in factor.metadata), "")


def right_side(value: Any) -> Any:
    """The predictors of a ModelMatrices; anything else as it is."""
    return getattr(value, "rhs", value) if is_model_matrices(value) else value


def left_side(value: Any) -> Any:
    """The response of a ModelMatrices; else None."""
    return getattr(value, "lhs", None) if is_model_matrices(value) else None


def unwrapped(value: Any) -> Any:
    """The frame or array inside a ModelMatrix; anything else as it is."""
    return value.__wrapped__ if is_model_matrix(value) else value
