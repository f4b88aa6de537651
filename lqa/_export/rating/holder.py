"""What smurf's fits, its loaded models and tariffs offer alike, from their model and any rows."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from lqa._core.messages import check_flag, check_level, choose
from lqa._export.holder import HoldsModel
from lqa._export.rating.confidence import Confidence
from lqa._export.rating.effects import draw_effects
from lqa._export.rating.ratings import Rating, rating_of, rating_table, with_confidence
from lqa._export.rating.totals import RowTotals, new_totals, rows_to_total
from lqa._model.building import check_tables


class HoldsTables(HoldsModel):
    def _training_totals(self, exposure: Any, reest: bool) -> RowTotals | None:
        """The totals of the training rows, or None if they are gone."""
        raise NotImplementedError

    def _dispersion(self, reest: bool) -> float | None:
        """The dispersion of the training rows, or None if a file before version 3 has lost it."""
        raise NotImplementedError

    def _confidence(self, level: float, reest: bool) -> Confidence:
        raise ValueError(
            "level needs the fit itself, since a saved model or a tariff holds no covariance. Ask the fit for its "
            "bands; or judge this model with assess, and a way of fitting with validate or inference."
        )

    def _predict_training(self, newoffset: Any, type: str, reest: bool, reference: str) -> Any:
        raise NotImplementedError

    def _write_workbook(self, path: Any, rate: Callable[..., Rating], reest: bool) -> None:
        """`rate` gives the rating that the caller has asked for, of any holder and for any other base."""
        raise NotImplementedError

    def predict(
        self,
        newdata: Any = None,
        newoffset: Any = None,
        type: str = "link",
        *,
        reest: bool = False,
        unseen: str = "error",
        reference: str = "zero",
    ) -> Any:
        """Predict new rows, or the training rows.

        Parameters
        ----------
        newdata : data frame, dict, array_like or distributed frame, optional
            The new rows; by default the training rows, which a loaded model lacks.
        newoffset : array_like or str, optional
            Their offset. It is needed if the fit's offset was an array. For the training rows it
            replaces theirs.
        type : {"link", "response", "terms"}
            The linear predictor, which is the default as in R; the mean; or each predictor's
            effect.
        reest : bool
            Whether to take the re-estimated coefficients.
        unseen : {"error", "reference", "nan"}
            What a level does that was not seen in training: it raises an error, counts as the
            reference level, or gives NaN. In a ridge or table term it has the effect 0, unless this
            is "nan".
        reference : {"zero", "sample"}
            For Cox, the row that risks are relative to: one of zeros, or the mean training row.

        Returns
        -------
        numpy.ndarray or pandas.DataFrame
            One value for each row, or a frame for "terms". A missing value gives NaN, unless its
            term has ``missing="level"``. A distributed frame gives a lazy Dask result.
        """
        choose("type", type, ("link", "response", "terms"))
        model = self._held_model(reest)
        if newdata is None:
            return self._predict_training(newoffset, type, reest, reference)
        return model.predict(newdata, type, newoffset, unseen, reference, ("newdata", "newoffset"))

    def _rating(self, exposure: Any, reest: bool, base: str, level: float | None, **of_data: Any) -> Rating:
        reest = check_flag("reest", reest)
        confidence = None if level is None else self._confidence(check_level(level), reest)
        rating = self._totalled(exposure, reest, base, **of_data)
        return rating if confidence is None else with_confidence(rating, confidence)

    def _totalled(self, exposure: Any, reest: bool, base: str, data: Any, unseen: str, **of_rows: Any) -> Rating:
        model = self._held_model(reest)
        check_tables(model.terms, model.parameters.names)
        if data is not None:
            rows, given_rows = rows_to_total(model, data, unseen=unseen, **of_rows)
            dispersion = self._dispersion(reest)
            # That of the new rows would take up the very misfit that the bars are to show.
            dispersion = model.pooled_dispersion(rows) if dispersion is None else dispersion
            rating = rating_of(model, new_totals(model, rows, given_rows, exposure), dispersion, base)
            return rating._replace(is_of_new_rows=True)
        given = [name for name, value in of_rows.items() if value is not None] + ["unseen"] * (unseen != "error")
        if given:
            raise ValueError(f"{given[0]} is for the rows of data. Pass data= too.")
        totals = self._training_totals(exposure, reest)
        if totals is None and (exposure is not None or base == "largest"):
            need = "base='largest'" if exposure is None else "exposure"
            raise ValueError(f"{need} needs rows, and a saved model holds none. Pass them as data=.")
        return rating_of(model, totals, self._dispersion(reest) or 0.0, base)

    def rating_table(
        self,
        exposure: Any = None,
        *,
        reest: bool = False,
        base: str = "reference",
        data: Any = None,
        y: Any = None,
        weights: Any = None,
        offset: Any = None,
        unseen: str = "error",
        level: float | None = None,
    ) -> pd.DataFrame:
        """The model as a table, with a row for each cluster of levels and for each numeric column.

        A trend has a row for each end and corner, and a table for each cell. Their effects are
        linear in between, and a row of the data is shared among them accordingly.

        Parameters
        ----------
        exposure : array_like or str, optional
            What the means are stated per unit of, or the name of its column. By default it is the
            prior weight, times exp(offset) with a log link, so that they are claim frequencies or
            mean severities.
        reest : bool
            Whether to take the re-estimated coefficients.
        base : {"reference", "largest"}
            State each predictor's effects against its reference level, or against its level, knot
            or cell with the most exposure. The base rate takes up the difference, so no prediction
            changes.
        data : data frame or array_like, optional
            The rows to total, such as next year's. By default they are the training rows. A loaded
            model has none, and then shows its effects alone.
        y, weights, offset : array_like or str, optional
            Those of `data`, or the names of their columns. By default a formula reads its response,
            and the columns that the fit named serve again.
        unseen : {"error", "reference", "nan"}
            What a new level in `data` does, as in `predict`. Rows that get NaN are left out.
        level : float, optional
            Add a confidence band of this level, such as 0.95, to each effect. It needs a fit with
            ``pen_weights="reml"``, as that of `glmsmurf_auto` is, or one without any penalty.

        Returns
        -------
        pandas.DataFrame
            With the columns below. ``attrs["base_rate"]`` is the base rate, and
            ``attrs["intercept"]`` the same on the scale of the effects.

        Notes
        -----
        predictor, levels
            Runs of neighbouring levels are written as ranges, like 18–24. "(other)" holds the rows
            of `data` that are priced without a level, as new ones are in a ridge.
        rows, exposure
            The cluster's rows whose weight is not 0, and their total exposure.
        observed, fitted
            The weighted totals of the response and of the fitted mean, divided by that exposure.
        effect, relativity
            The cluster's coefficient and, with a log link, its exponential.
        lower, upper, relativity_lower, relativity_upper
            With `level`, the band of each, against the same base. It holds on average over a
            predictor's values, and not for all of them at once.
        """
        of_data = {"data": data, "unseen": unseen, "y": y, "weights": weights, "offset": offset}
        return rating_table(self._rating(exposure, reest, base, level, **of_data))

    def plot_effects(
        self,
        exposure: Any = None,
        *,
        reest: bool = False,
        base: str = "reference",
        data: Any = None,
        y: Any = None,
        weights: Any = None,
        offset: Any = None,
        unseen: str = "error",
        level: float | None = None,
    ) -> Any:
        """Draw a panel for each predictor, the most important first and all on one scale.

        A panel has the effect, the observed mean with its 95% interval against the fitted one, and
        the exposure. A pair is a heat map. Predictors without effect are named in a line.

        Parameters
        ----------
        exposure, reest, base, data, y, weights, offset, unseen, level
            As for `rating_table`.

        Returns
        -------
        matplotlib.figure.Figure
            The new figure. Call ``plt.show()`` to see it.
        """
        of_data = {"data": data, "unseen": unseen, "y": y, "weights": weights, "offset": offset}
        return draw_effects(self._rating(exposure, reest, base, level, **of_data))

    def to_excel(
        self,
        path: Any,
        exposure: Any = None,
        *,
        reest: bool = False,
        base: str = "reference",
        data: Any = None,
        y: Any = None,
        weights: Any = None,
        offset: Any = None,
        unseen: str = "error",
        level: float | None = None,
    ) -> None:
        """Write the tariff as a workbook, from which every prediction can be made again.

        The first sheet has the base rate, and the rule to look each predictor up by. Each predictor
        has a sheet, with a row for each level or range. It needs the ``excel`` extra.

        Parameters
        ----------
        path : str or pathlib.Path
            The file. One that is there stays until the new one is complete.
        exposure, reest, base, data, y, weights, offset, unseen, level
            As for `rating_table`.
        """

        def rate(holder: HoldsTables, base: str = base) -> Rating:
            of_data = {"data": data, "unseen": unseen, "y": y, "weights": weights, "offset": offset}
            return holder._rating(exposure, reest, base, level, **of_data)

        self._write_workbook(path, rate, reest)
