"""The result of a cross-validation."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.cached import cached_property
from lqa._core.messages import DataWarning, look_up, muted, warn
from lqa._core.types import Floats, Ints
from lqa._fitting.base import HoldsFits
from lqa._fitting.fit import LQAFit
from lqa._report import plots
from lqa._report.numbers import as_html, number
from lqa._report.printing import cross_validation_text
from lqa._selection.folds import within_standard_errors
from lqa._selection.grid import Ranks


class CrossValidation(HoldsFits):
    """The result of `cv_lqa` or `cv_nng`, with the fields of R's object and standard errors.

    Attributes
    ----------
    lambda_opt : numpy.ndarray
        The chosen parameters: `lambda_min` or `lambda_1se`, as ``rule`` says.
    lambda_min : numpy.ndarray
        The parameters with the smallest mean loss.
    lambda_1se : numpy.ndarray
        The same, but with the largest first parameter whose mean loss is within one standard error
        of that.
    best_pos : tuple of int
        The three zero-based positions of `lambda_opt` among the candidates.
    best_obj : LQAFit
        The fit at `lambda_opt`.
    loss_mat : numpy.ndarray
        Each fit's loss, with the axes (λ₁, fold, λ₂, λ₃), less those of length 1.
    mean_array, se_array : numpy.ndarray
        The mean loss over the folds, and its standard error, which allows for their weights.
    lambda_candidates : list of numpy.ndarray
        The values that were tried for each parameter.
    cv_folds : list of numpy.ndarray, or None
        The held-out rows of each fold.
    n_fold : int
        The number of folds.
    exist_vali : bool
        Whether the loss was scored without folds.
    loss_func, call : str
        The name of the loss, and the call.

    Examples
    --------
    >>> from lqa import RRandom, cv_lqa
    >>> rng = RRandom(1)
    >>> x = rng.rnorm(400).reshape(100, 4)
    >>> y = x[:, 0] - x[:, 1] + rng.rnorm(100)
    >>> cv = cv_lqa(y, x, lambda_candidates=[[0.1, 1, 10]], loss_func="dev_loss", random_state=rng)
    >>> cv.to_frame().round(1)
       lambda1  mean_loss  std_error   best
    0      0.1       27.7        6.8   True
    1      1.0       28.6        6.6  False
    2     10.0       73.7        8.7  False
    """

    def __init__(
        self,
        losses: Floats,
        errors: Floats,
        ranks: Ranks,
        lambda_candidates: list[Floats],
        rule: str,
        fit_at: Callable[[Floats], Callable[[], LQAFit]],
        loss_func: str,
        cv_folds: Sequence[Ints] | None,
        call: str,
    ) -> None:
        self._losses, self._ranks = losses, ranks
        self._mean, self._errors = losses.mean(axis=1), errors
        if np.isnan(self._mean).all():
            raise ValueError(f"Every candidate's {loss_func} is NaN in some fold. Try larger values of lambda.")
        self.lambda_candidates, self.loss_func, self.call = lambda_candidates, loss_func, call
        self.cv_folds, self.n_fold, self.exist_vali = cv_folds, losses.shape[1], cv_folds is None
        self.loss_mat, self.mean_array, self.se_array = (
            np.atleast_1d(values.squeeze()).copy() for values in (losses, self._mean, self._errors)
        )
        first, *others = map(int, np.unravel_index(np.nanargmin(self._mean.ravel("F")), self._mean.shape, order="F"))
        along: Any = (slice(None), *others)
        simpler = within_standard_errors(lambda_candidates[0], self._mean[along], first, self._errors[along][first])
        self.lambda_min, self.lambda_1se = (self._values_at((first, *others)), self._values_at((simpler, *others)))
        self.best_pos = (simpler if rule == "1se" else first, *others)
        self.lambda_opt = self._values_at(self.best_pos)
        chosen = {tuple(values.tolist()): values.copy() for values in (self.lambda_min, self.lambda_1se)}
        self._prepared = {key: fit_at(values) for key, values in chosen.items()}
        self._fits: dict[tuple[float, ...], LQAFit] = {}
        self.best_obj = self._fit_with(self.lambda_opt)

    def _fit_with(self, values: Floats) -> LQAFit:
        key = tuple(values.tolist())
        if key not in self._fits:
            self._fits[key] = self._prepared[key]()
            if values[0] > self.lambda_min[0] and not self._fits[key].selected:
                warn(
                    "rule='1se' chose a model without any predictor: none beats that by a standard error. Use "
                    "rule='min', or look at plot().",
                    DataWarning,
                )
        return self._fits[key]

    def _fit(self, rule: str | None) -> LQAFit:
        """The fit at a rule's parameters. That of the rule which was not chosen is made when it is first needed."""
        if rule is None:
            return self.best_obj
        values = look_up("rule", rule, {"min": self.lambda_min, "1se": self.lambda_1se})
        if rule == "1se" and self.n_fold == 1:
            raise ValueError("rule='1se' needs a standard error, and this loss was scored only once. Tune with folds.")
        return self._fit_with(values)

    def __getstate__(self) -> dict[str, Any]:
        # A prepared fit is a closure, so the fits travel in its place.
        with muted():
            self._fit_with(self.lambda_min)
            self._fit_with(self.lambda_1se)
        return vars(self) | {"_prepared": {}}

    @cached_property
    def tr_array(self) -> Floats:
        """Each fit's `tr_H`, with the axes of `loss_mat`."""
        return np.atleast_1d(self._ranks.compute().reshape(-1, *self._mean.shape).swapaxes(0, 1).squeeze())

    def _values_at(self, position: tuple[int, ...]) -> Floats:
        return np.array([values[k] for values, k in zip(self.lambda_candidates, position, strict=False)])

    @property
    def beta_opt(self) -> pd.Series:
        """A copy of the coefficients of `best_obj`."""
        return self.best_obj.coefficients

    def predict(
        self,
        new: Any = None,
        type: str = "response",
        offset: Any = None,
        *,
        unseen: str = "error",
        reference: str = "zero",
        rule: str | None = None,
    ) -> Floats:
        """Predict with `best_obj`, or with the fit of another rule.

        Parameters
        ----------
        new, type, offset, unseen, reference
            As for `LQAFit.predict`.
        rule : {"min", "1se"}, optional
            Take the fit at `lambda_min` or at `lambda_1se`. It costs one fit, and no tuning.

        Returns
        -------
        numpy.ndarray
            One value for each row.
        """
        return self._fit(rule).predict(new, type, offset, unseen=unseen, reference=reference)

    def plot(self, ax: Any = None) -> Any:
        """Draw the mean loss with its standard errors, or a heat map of it for several parameters.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on. Call ``plt.show()`` to see them.
        """
        label = f"mean {self.loss_func}"
        varied = [axis for axis, values in enumerate(self.lambda_candidates) if len(values) > 1] or [0]
        if len(varied) > 1:
            shown = [*varied, *(axis for axis in range(3) if axis not in varied)]
            mean = self._mean.transpose(shown)[:, :, self.best_pos[shown[2]]]
            values, best = ([self.lambda_candidates[axis] for axis in varied], [self.best_pos[axis] for axis in varied])
            return plots.draw_loss_map(ax, values, mean, best, [f"λ{'₁₂₃'[axis]}" for axis in varied], label)
        (axis,) = varied
        marks = {"minimum": self.lambda_min[axis]}
        if self.n_fold > 1 and axis == 0:
            marks["one standard error"] = self.lambda_1se[0]
        errors = self._errors.ravel() if self.n_fold > 1 else None
        name = "λ" if len(self.lambda_candidates) == 1 else f"λ{'₁₂₃'[axis]}"
        return plots.draw_loss_curve(ax, self.lambda_candidates[axis], self._mean.ravel(), errors, marks, name, label)

    def to_frame(self) -> pd.DataFrame:
        """The candidates as a tidy table.

        Returns
        -------
        pandas.DataFrame
            A row for each, with its parameters, mean_loss, std_error, and whether it is the best.
        """
        names = [f"lambda{axis + 1}" for axis in range(len(self.lambda_candidates))]
        frame = pd.DataFrame(itertools.product(*self.lambda_candidates), columns=names)
        is_best = np.arange(len(frame)) == np.ravel_multi_index(self.best_pos, self._mean.shape)
        return frame.assign(mean_loss=self._mean.ravel(), std_error=self._errors.ravel(), best=is_best)

    def __repr__(self) -> str:
        return cross_validation_text(self, self._losses, self.best_obj.control.digits)

    def _repr_html_(self) -> str:
        facts = {"loss": self.loss_func, "folds": self.n_fold, "lambda_opt": ", ".join(map(number, self.lambda_opt))}
        return as_html(self.call, facts, self.to_frame())
