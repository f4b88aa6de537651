"""Each procedure on all rows. What fails here is raised, since it would fail in the folds too."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lqa._assessment.figures import Figures
from lqa._assessment.held_out import ScoredRows, held_out
from lqa._assessment.predictions import Predicted, offset_takers, predict_all
from lqa._assessment.validation.procedures import Procedure, Setting, Whole, fitted_by, recorded, with_risks
from lqa._core.messages import DataWarning, Held, muted, release, warn
from lqa._core.types import Floats, Ints
from lqa._data.tables import Table
from lqa._export.holder import HoldsModel, kept_terms, model_of
from lqa._families.rules import FamilyRules
from lqa._fitting.base import BaseFit

# A fit was made of other rows than it was given if fewer than this share of its fitted values are predicted for them.
_RECOGNIZED = 0.1


class ScoringOptions(NamedTuple):
    """The keywords of `assess`."""

    y: Any
    weights: Any
    offset: Any
    exposure: Any
    unseen: str
    family: FamilyRules | None
    horizon: float | None


class AllRows:
    """The procedures' `warnings` have been given. Those of the rows are held back in `row_warnings`."""

    def __init__(self, procedures: dict[Any, Procedure], data: Any, options: ScoringOptions) -> None:
        self.table, self._options = Table(data), options
        self.warnings: dict[Any, Held] = {}
        fits = {name: self._fitted(name, procedure) for name, procedure in procedures.items()}
        holders = {name: fit for name, fit in fits.items() if isinstance(fit, HoldsModel)}
        self.models = {name: model_of(fit, options.horizon is not None) for name, fit in holders.items()}
        self.terms = {name: list(kept_terms(fit)) for name, fit in holders.items()}
        if not holders and (options.family is None or options.y is None):
            raise ValueError("Functions do not say what they predict, or how it is scored. Pass y= and family=.")
        given = {name: self.models.get(name) or fit(self.table.take(None)) for name, fit in fits.items()}
        with muted() as self.row_warnings:
            y, _, offset, _, unseen, family, horizon = options
            self.predicted = predict_all(given, data, self.table, y, offset, unseen, family, horizon)
            self.scored = self.scored_rows(self.predicted, np.zeros(self.table.count, dtype=np.intp))
            with np.errstate(all="ignore"):
                Figures.of(self.scored, horizon)  # checks the horizon
        self.setting = self._setting(procedures, data)
        for name, fit in fits.items():
            if isinstance(fit, BaseFit) and offset is None:
                _warn_of_prepared_rows(name, fit, self.predicted[name].values)
            elif name not in holders and self.scored.family.response_kind == "survival":
                predicted, kept = self.predicted[name], self.setting.kept
                self.predicted[name] = with_risks(predicted, self.setting, kept >= 0, predicted.values[kept])

    def _fitted(self, name: Any, procedure: Procedure) -> Any:
        with recorded() as self.warnings[name]:
            fit = fitted_by(name, procedure, self.table.take(None))
        release(self.warnings[name])
        return fit

    def scored_rows(self, predicted: dict[Any, Predicted], folds: Ints) -> ScoredRows:
        options = self._options
        return held_out(predicted, self.table, options.y, options.weights, options.exposure, options.family, folds)

    def _setting(self, procedures: dict[Any, Procedure], data: Any) -> Setting:
        options, scored, offsets = self._options, self.scored, {}
        for name in () if options.offset is None else offset_takers(self.models):
            with muted():  # the predictions have warned of it
                layout = self.models[name].layout
                offsets[name] = layout.new_offset(options.offset, self.table, self.table.count, "offset")
        wholes = {name: Whole(each, self.models.get(name), offsets.get(name)) for name, each in procedures.items()}
        scorer = replace(next(each.model for each in self.predicted.values() if each.model), family=scored.family)
        assert scored.given.kept is not None
        return Setting(data, wholes, scorer, scored.rows, scored.given.kept, options.unseen, options.horizon)


def _warn_of_prepared_rows(name: Any, fit: Any, predicted: Floats) -> None:
    """A fit to rescaled or recoded rows would be scored on raw ones."""
    try:
        fitted = fit.linear_predictors if model_of(fit).family.response_kind == "survival" else fit.fitted_values
    except AttributeError:  # Its rows are distributed.
        return
    fitted, predicted = np.ravel(fitted), np.sort(predicted[np.isfinite(predicted)])
    slack = 1e-6 * np.abs(fitted) + 1e-9 * np.median(np.abs(fitted))
    is_found = np.searchsorted(predicted, fitted - slack) < np.searchsorted(predicted, fitted + slack, "right")
    if is_found.mean() < _RECOGNIZED:
        warn(
            f"The fit of {name!r} predicts other values for the data than it has fitted, so the procedure seems "
            "to change its rows first. Return a function that changes new rows too, and predicts them.",
            DataWarning,
        )
