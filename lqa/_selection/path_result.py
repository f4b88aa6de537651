"""The result of a path."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.cached import cached_property
from lqa._core.distributed import DistributedFrame, refusal
from lqa._core.matrices import incomplete_rows
from lqa._core.messages import choose, refuse_large_matrix
from lqa._core.types import Floats
from lqa._families.rules import FamilyRules
from lqa._methods.problem import Problem
from lqa._model.lazy import lazy_prediction
from lqa._model.model import Model
from lqa._report import plots
from lqa._report.numbers import as_html
from lqa._report.printing import path_text
from lqa._selection.grid import Outcomes, Ranks


class LQAPath:
    """Fits along one parameter of a penalty, from `lqa_path` or `plot_lqa`.

    Each array has an entry or a row for each value of `lambdaseq`.

    Attributes
    ----------
    lambdaseq : numpy.ndarray
        The values of the parameter.
    deviance : numpy.ndarray
        Each fit's deviance; NaN where it failed.
    converged : numpy.ndarray
        Whether each fit converged.
    kkt_residual : numpy.ndarray
        The exact solver's largest relative violation of a condition for the minimum; NaN for other
        methods.
    ax : matplotlib.axes.Axes or None
        The axes that `plot_lqa` drew on.
    call : str
        The call that made the path.

    Examples
    --------
    >>> from lqa import lqa_path
    >>> data = {"y": [1, 3, 2, 6, 5, 9], "a": [1, 2, 3, 4, 5, 6], "b": [2, 1, 2, 1, 2, 2]}
    >>> path = lqa_path("y ~ a + b", data, lambdaseq=[5, 2, 0.5])
    >>> path.df, path.deviance.round(1)
    (array([2., 2., 3.]), array([32.6, 11.6,  5.8]))
    """

    def __init__(
        self,
        problem: Problem,
        family: FamilyRules,
        lambdaseq: Floats,
        outcomes: Outcomes,
        ranks: Ranks,
        standardized: bool,
        call: str,
    ) -> None:
        self._layout, self._scaling = problem.data.layout, problem.scaling
        self._family, self._ranks, self._standardized = family, ranks, standardized
        self._parameters = self._layout.parameters
        self.lambdaseq, self.call = lambdaseq, call
        self.ax: Any = None
        self.deviance, self.converged = outcomes.readings[0], outcomes.converged[0]
        self.kkt_residual = np.empty(len(lambdaseq))
        self._pieces = [(piece.numbers, piece.fits.columns, piece.fits.original(problem)) for piece in outcomes.pieces]
        self._has_failed = outcomes.has_failed[0]
        for piece in outcomes.pieces:
            self.kkt_residual[piece.numbers] = piece.fits.residual

    @cached_property
    def _b(self) -> Floats:
        """The coefficients on the original scale, as λ x [classes x] columns."""
        b = np.zeros((len(self.lambdaseq), *self._parameters.shape))
        for numbers, columns, values in self._pieces:
            b[numbers] = self._parameters.spread(values, columns)
        b[self._has_failed] = np.nan
        return b

    @cached_property
    def df(self) -> Floats:
        """Each fit's `rank`. Where that is costly, it is computed when first read."""
        return self._ranks.compute()[0]

    @property
    def coefficients(self) -> pd.DataFrame:
        """A copy, as λ x coefficient on the original scale. For a multinomial path the columns are (class, term)."""
        lambdas = pd.Index(self.lambdaseq, name="lambda")
        return pd.DataFrame(self._b.reshape(len(lambdas), -1), lambdas, self._parameters.flat_index, copy=True)

    def _slopes(self, standardized: bool) -> Floats:
        slopes = self._b[..., self._parameters.slopes] * (self._scaling.norm if standardized else 1.0)
        return slopes.reshape(len(slopes), -1)

    @cached_property
    def beta_mat(self) -> Floats:
        """The slopes, standardized if `show_standardized` was set; those of one class after another."""
        return self._slopes(self._standardized)

    @property
    def s1(self) -> Floats:
        """The sum of the absolute values in each row of `beta_mat`, over the largest such sum."""
        sizes = np.abs(self.beta_mat).sum(axis=1)
        return sizes / (np.nanmax(sizes) or 1.0)

    def predict(
        self, new: Any, type: str = "response", offset: Any = None, *, unseen: str = "error", reference: str = "zero"
    ) -> Floats:
        """Predict with every fit.

        Parameters
        ----------
        new, type, offset, unseen, reference
            As for `LQAFit.predict`.

        Returns
        -------
        numpy.ndarray
            New rows x λ. The probabilities of a multinomial path have a third axis, for the
            classes.
        """
        choose("type", type, self._family.prediction_types)
        models = [Model.of(self._layout, b, self._family, self._scaling.centre) for b in self._b]
        predict = partial(_predict_each, models, type, offset, unseen, reference)
        if not isinstance(new, DistributedFrame):
            return predict(new)
        if self._parameters.classes:
            raise refusal("A multinomial path's prediction, which has three axes,", "Predict with one fit.")
        models[0].against(reference, np.zeros(0))  # checks it
        columns = pd.Index(self.lambdaseq, name="lambda")
        return lazy_prediction(new, self._layout, predict, (type, offset, "offset", unseen), columns)

    def plot(self, ax: Any = None, standardized: bool = False) -> Any:
        """Draw the slopes against λ.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on; by default those of a new figure.
        standardized : bool
            Whether to draw them on the standardized scale, where their sizes can be compared.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on. Call ``plt.show()`` to see them.
        """
        names = self._parameters.flat_slope_names
        return plots.draw_path(ax, self.lambdaseq, self._slopes(standardized), names, standardized)

    def to_frame(self) -> pd.DataFrame:
        """The coefficients as a tidy table.

        Returns
        -------
        pandas.DataFrame
            A row for each λ and coefficient, with lambda, any class, term, estimate, df and
            deviance.
        """
        count, labels = self._parameters.flat_size, self._parameters.tidy(len(self._b))
        lambdas, df, deviance = (np.repeat(values, count) for values in (self.lambdaseq, self.df, self.deviance))
        return pd.DataFrame({"lambda": lambdas, **labels, "estimate": self._b.ravel(), "df": df, "deviance": deviance})

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "ax": None}

    def __repr__(self) -> str:
        return path_text(self)

    def _repr_html_(self) -> str:
        frame = pd.DataFrame({"lambda": self.lambdaseq, "df": self.df, "deviance": self.deviance})
        return as_html(self.call, {"fits": len(frame), "converged": int(self.converged.sum())}, frame)


def _predict_each(models: list[Model], type: str, offset: Any, unseen: str, reference: str, new: Any) -> Floats:
    rows = models[0].layout.new_rows(new, offset, "new", unseen=unseen)
    width = len(models) * models[0].parameters.n_predictors
    refuse_large_matrix(rows.x.shape[0], width, "A path's prediction", "Predict fewer rows at a time.")
    eta = np.array([model.against(reference, model.eta(rows.x, rows.offset)) for model in models])
    eta[..., incomplete_rows(rows.x)] = np.nan
    if type == "response":
        models[0].warn_of_overflow(eta)
    return np.stack([models[0].finish(values, type) for values in eta], axis=1)
