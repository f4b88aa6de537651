"""The model: an encoder, terms, parameters and a family are all that prediction and the tables need."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lqa._core import matrices
from lqa._core.cached import cached_property
from lqa._core.distributed import DistributedFrame
from lqa._core.messages import DataWarning, choose, warn
from lqa._core.types import Floats, Matrix
from lqa._data.dataset import Dataset
from lqa._data.layout import Layout, NewRows
from lqa._data.parameters import Parameters
from lqa._families.dispersion import within_policy
from lqa._families.noise import scatter
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules
from lqa._model.building import terms_of
from lqa._model.lazy import lazy_prediction
from lqa._model.survival import Baseline
from lqa._model.terms import Term

# Beyond this, exp(η) is at the end of what a float holds.
_MAX_LOG_RISK = 690.0


@dataclass(frozen=True)
class Model:
    """One model serves `lqa` and smurf, fitted or loaded. It holds no rows; its η has them along the last axis."""

    layout: Layout  # it turns new data into the training columns
    coefficients: Floats  # on the original scale
    family: FamilyRules
    mean_row_eta: float | None = None  # for Cox, without the offset. A file of 0.2.0 lacks it
    baseline: Baseline | None = None  # for Cox. A fit adds it when it is needed

    @classmethod
    def of(cls, layout: Layout, coefficients: Floats, family: FamilyRules, mean_row: Floats) -> "Model":
        return cls(layout, coefficients, family, None if family.has_intercept else float(mean_row @ coefficients))

    def labelled(self) -> Any:
        return self.parameters.labelled(self.coefficients)

    @property
    def parameters(self) -> Parameters:
        return self.layout.parameters

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The terms are made when first read, since a wide formula has thousands and prediction needs none."""
        return terms_of(self.layout)

    def by_term(self) -> Iterator[tuple[Term, Floats]]:
        """Each term with its coefficients."""
        return zip(self.terms, self.parameters.by_term(self.coefficients), strict=True)

    def eta(self, x: Matrix, offset: Floats | None) -> Floats:
        with np.errstate(all="ignore"):
            return self.parameters.eta(x, self.coefficients, offset)

    def total(self, data: Dataset, measure: Callable[[Observations, Floats], Any]) -> Any:
        """The sum of `measure(rows, eta)` over the parts of the data."""
        total = data.reduce(lambda part: measure(part.rows, self.eta(part.x, part.rows.offset)))
        return total if np.ndim(total) else float(total)

    def pooled_dispersion(self, data: Dataset) -> float:
        """The dispersion of error bars, from the scatter of these rows."""
        family = self.family
        if family.dispersion_policy == "fixed":
            return 1.0
        return within_policy(
            family, self.total(data, lambda rows, eta: scatter(family, rows, family.expected(rows, eta)))
        )

    def new_eta(self, rows: NewRows) -> Floats:
        return np.where(matrices.incomplete_rows(rows.x), np.nan, self.eta(rows.x, rows.offset))

    def against(self, reference: str, eta: Floats) -> Floats:
        if choose("reference", reference, ("zero", "sample")) == "zero":
            return eta
        if self.family.has_intercept:
            raise ValueError(f"reference='sample' is for family='cox', not {self.family.name}. Leave it out.")
        if self.mean_row_eta is None:
            raise ValueError("A file of 0.2.0 lacks the mean row. Leave reference='sample' out, or save the fit again.")
        return eta - self.mean_row_eta

    def answer(self, eta: Floats, type: str, reference: str = "zero") -> Floats:
        """What the user asked for, against the `reference` row and with any warning."""
        eta = self.against(reference, eta)
        if type == "response":
            self.warn_of_overflow(eta)
        return self.finish(eta, type)

    def warn_of_overflow(self, eta: Floats) -> None:
        is_risk = self.family.response_kind == "survival"
        if is_risk and len(extreme := eta[np.isfinite(eta) & (np.abs(eta) > _MAX_LOG_RISK)]):
            warn(
                f"Relative risks overflow or vanish: η reaches {extreme[0]:.4g}, as with a column far from 0. Use "
                "predict(reference='sample') for risks against the mean training row, or type='link'.",
                DataWarning,
            )

    def finish(self, eta: Floats, type: str) -> Floats:
        if choose("type", type, self.family.prediction_types) == "class":
            return self._classes(eta)
        with np.errstate(all="ignore"):
            return (eta if type == "link" else self.family.mean(eta)).T

    def _classes(self, eta: Floats) -> Floats:
        """The likeliest classes, as the response had them. A row with a missing value gives None, or NaN."""
        layout, is_missing = self.layout, np.isnan(eta).any(axis=0)
        values = layout.response_values
        best = (np.array(values) if values else np.array(layout.response_levels, dtype=object))[eta.argmax(axis=0)]
        nothing: Any = np.nan if best.dtype.kind in "if" else None
        return np.where(is_missing, nothing, best) if is_missing.any() else best

    def effects(self, rows: NewRows) -> pd.DataFrame:
        effects = {}
        for (term, slopes), span in zip(self.by_term(), self.parameters.term_columns, strict=True):
            block = matrices.columns(rows.x, span)
            effect = matrices.times(block, slopes) - term.at_origin(slopes)
            effects[term.name] = np.where(matrices.incomplete_rows(block), np.nan, effect)
        return pd.DataFrame(effects, rows.row_labels)

    def predict(
        self, new: Any, type: str, offset: Any, unseen: str, reference: str, names: tuple[str, str] = ("new", "offset")
    ) -> Any:
        """`names` are those of the arguments `new` and `offset`."""
        if isinstance(new, DistributedFrame):
            self.against(reference, np.zeros(0))  # checks it
            columns: Any = self.parameters.classes if self.parameters.classes and type != "class" else None
            columns = list(self.parameters.columns_by_term()) if type == "terms" else columns
            predict = partial(self.predict, type=type, offset=offset, unseen=unseen, reference=reference, names=names)
            return lazy_prediction(new, self.layout, predict, (type, offset, names[1], unseen), columns)
        if type == "terms":
            refuse_reference_for_terms(reference)
            return self.effects(self.layout.new_rows(new, 0 if offset is None else offset, *names, unseen))
        rows = self.layout.new_rows(new, offset, *names, unseen)
        return self.answer(self.new_eta(rows), type, reference)

    def survival(self, rows: NewRows, times: Any, argument: str = "times") -> pd.DataFrame:
        if self.baseline is None:
            raise ValueError(f"predict_survival is for family='cox', not {self.family.name}. Use predict().")
        return self.baseline.curves(self.new_eta(rows), rows, times, argument)


def refuse_reference_for_terms(reference: str) -> None:
    if reference != "zero":
        raise ValueError("type='terms' gives each effect against its own reference level. Leave reference out.")
