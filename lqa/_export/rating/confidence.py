"""The confidence band of a term's effects."""

from typing import Any, NamedTuple

import numpy as np

from lqa._core.types import Floats
from lqa._model.terms import NumberTerm, Term


class Confidence(NamedTuple):
    """Any linear function of the coefficients, applied to the `deviations`, has its band's half width as its norm.

    A row of NaN belongs to a coefficient that was not estimated.
    """

    level: float
    deviations: list[Floats]  # for each term, as its columns x any number


def _norms(deviations: Floats) -> Floats:
    return np.sqrt(np.einsum("...j,...j", deviations, deviations))


def margins_of(term: Term, deviations: Floats, base: int | None) -> Floats:
    """How far the band of each level reaches on both sides of its effect, which is stated against the `base`."""
    by_level = term.table(deviations).effects
    return _norms(by_level if base is None else by_level - by_level[base])


def margin_if_missing(term: NumberTerm, deviations: Floats, origin: float) -> float:
    """The same for the whole effect of a missing number, against that of the number `origin`."""
    whole: Any = term.table(deviations).if_missing
    return float(_norms(whole - origin * deviations[: term.n_known].sum(axis=0)))


def limits(effects: Any, margins: Any, suffix: str = "") -> dict[str, Any]:
    return {f"lower{suffix}": effects - margins, f"upper{suffix}": effects + margins}


def relativity_name(name: str) -> str | None:
    """The name of the column that holds the exponential of this one, if there is any."""
    if name in ("effect", "effect_to"):
        return name.replace("effect", "relativity")
    return f"relativity_{name}" if name.removesuffix("_to") in ("lower", "upper") else None


def with_relativities(table: Any) -> Any:
    with np.errstate(over="ignore"):
        return table.assign(**{shown: np.exp(table[name]) for name in table if (shown := relativity_name(name))})
