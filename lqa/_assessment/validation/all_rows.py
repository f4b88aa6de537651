"""Each procedure on all rows. What fails here is raised, since it would fail in the folds too."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lqa._assessment.figures import Figures
from lqa._assessment.held_out import ScoredRows, held_out
from lqa._assessment.predictions import Predicted, offset_takers, predict_all
from lqa._assessment.validation.procedures import Procedure, Setting, Whole, fitted_by, means_from, recorded, with_risks
from lqa._core.messages import DataWarning, Held, muted, release, warn
from lqa._core.types import Floats, Ints
from lqa._data.tables import Table
from lqa._export.holder import HoldsModel, kept_terms, model_of
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules
from lqa._fitting.base import BaseFit
from lqa._model.model import Model

# A fit was made of other rows than it was given if fewer than this share of its values are found among theirs.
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
        given = {name: self.models.get(name) or means_from(name, fit, self.table, None) for name, fit in fits.items()}
        with muted() as self.row_warnings:
            y, _, offset, _, unseen, family, horizon = options
            self.predicted = predict_all(given, data, self.table, y, offset, unseen, family, horizon)
            self.scored = self.scored_rows(self.predicted, np.zeros(self.table.count, dtype=np.intp))
            with np.errstate(all="ignore"):
                Figures.of(self.scored, horizon)  # checks the horizon
        self.setting = self._setting(procedures, data)
        for name, fit in fits.items():
            if isinstance(fit, BaseFit):
                _warn_of_changed_rows(name, fit, self.models[name], data, self.scored.rows)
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


def _are_among(values: Floats, known: Floats) -> bool:
    values, known = np.ravel(values), np.sort(known[np.isfinite(known)])
    slack = 1e-6 * np.abs(values) + 1e-9 * (np.median(np.abs(values)) or 1.0)
    is_found = np.searchsorted(known, values - slack) < np.searchsorted(known, values + slack, "right")
    return bool(is_found.mean() >= _RECOGNIZED)


def _warn_of_changed_rows(name: Any, fit: Any, model: Model, data: Any, rows: Observations) -> None:
    """A fit to rescaled rows would be scored on raw ones. Rows that were summed have other offsets and responses."""
    try:
        eta = fit.linear_predictors if fit.offset is None else (fit.linear_predictors - fit.offset).dropna()
    except AttributeError:  # Its rows are distributed.
        return
    with muted():
        has_predictors = _are_among(eta, model.eta(model.layout.new_rows(data, 0, "data", unseen="nan").x, None))
    has_response = fit.nobs != len(rows) or _are_among(fit.y, rows.y)
    has_times = model.baseline is None or rows.times is None or _are_among(model.baseline.times, rows.times[:, 1])
    if not (has_predictors and has_response and has_times):
        warn(
            f"The fit of {name!r} has {'another response' if has_predictors else 'other predictors'} than the data, "
            "so the procedure seems to change its rows first. Make that change in the formula; or return a function "
            "that changes new rows too, and predicts them.",
            DataWarning,
        )
