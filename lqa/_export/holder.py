"""What fits and loaded models offer alike, from their model alone."""

from typing import Any

import pandas as pd

from lqa._core.messages import check_flag
from lqa._model.model import Model


class HoldsModel:
    family: Any
    formula: Any
    nobs: Any

    def _held_model(self, reest: bool) -> Model:
        raise NotImplementedError

    def _with_baseline(self, reest: bool) -> Model:
        return self._held_model(reest)

    def _kept_terms(self) -> dict[str, bool]:
        model = self._held_model(False)
        return model.parameters.terms_with(model.parameters.is_used(model.coefficients != 0))

    def _training_survival(self, model: Model, times: Any) -> pd.DataFrame:
        raise NotImplementedError

    def predict_survival(
        self, new: Any = None, times: Any = None, *, offset: Any = None, reest: bool = False, unseen: str = "error"
    ) -> pd.DataFrame:
        """For a Cox fit, the probability of surviving beyond each of some times.

        It is exp(-H(t)·exp(η)), where the cumulative baseline hazard H of the row's stratum is
        estimated from the training rows. Beyond the last event a curve stays level, and a time
        beyond the last follow-up gets a warning.

        Parameters
        ----------
        new : data frame or array_like, optional
            The rows; by default the training rows, which a loaded model lacks.
        times : array_like, optional
            The times; by default those of the events.
        offset, unseen
            As for `predict`.
        reest : bool
            Whether to take a smurf fit's re-estimated coefficients.

        Returns
        -------
        pandas.DataFrame
            Rows x times.
        """
        model = self._with_baseline(reest)
        if new is not None:
            return model.survival(model.layout.new_rows(new, offset, "new", "offset", unseen, strata="training"), times)
        if offset is not None:
            raise ValueError("offset is for new rows. Pass new too.")
        return self._training_survival(model, times)

    def to_sql(
        self,
        dialect: str = "postgres",
        *,
        type: str = "response",
        offset: Any = None,
        unseen: str = "error",
        reest: bool = False,
    ) -> str:
        """Write the prediction as one SQL expression. It needs the ``sql`` extra.

        The expression reads the columns that `predict` reads, and gives the same numbers; NULL
        where that gives NaN or raises an error, and where a column's type leaves its level in
        doubt. A text past the dialect's limits of size, nesting or range is refused.

        Parameters
        ----------
        dialect : str
            One of sqlglot's, such as "sqlite", "duckdb", "postgres", "mysql", "tsql" or
            "snowflake".
        type : {"response", "link"}
            The mean or the linear predictor. Both include the offset.
        offset : str or float, optional
            The name of a column, or a number. It is needed if the fit's offset was an array.
        unseen : {"error", "reference", "nan"}
            A level that was not seen in training gives NULL, or with "reference" counts as the
            reference level. In a ridge or table term it has the effect 0, unless this is "nan".
        reest : bool
            Whether to take a smurf fit's re-estimated coefficients.

        Returns
        -------
        str
            The expression, to go into a query like ``SELECT ... FROM policies``.
        """
        from lqa._export.sql.prediction import model_sql

        return model_sql(self._held_model(check_flag("reest", reest)), dialect, type, offset, unseen)


def model_of(holder: HoldsModel, needs_baseline: bool = False) -> Model:
    """Only a survival model has a baseline to add."""
    model = holder._held_model(False)
    return holder._with_baseline(False) if needs_baseline and model.family.response_kind == "survival" else model


def kept_terms(holder: HoldsModel) -> dict[str, bool]:
    """Whether each term that the model could have has any effect. Without a formula, each column is a term."""
    return holder._kept_terms()
