"""The result of the outcome-adaptive lasso."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from lqa._core import linalg
from lqa._core.matrices import column_moments, dense
from lqa._core.types import Floats
from lqa._families.family import for_users
from lqa._fitting.fit import fit_by
from lqa._methods.problem import Problem
from lqa._report.calls import describe_call
from lqa._report.numbers import dropped_rows, format_together, number, table
from lqa.causal._analysis import PropensityFit, Study, best_of, difference_weights, inverse_probabilities
from lqa.causal._bootstrap import Bootstrap, bootstrap

# Balance is drawn for this many covariates at most, and a standardized difference below this is usually taken as good.
_SHOWN, BALANCED = 30, 0.1


class OutcomeAdaptiveLasso:
    """An estimated treatment effect, with the weights behind it. `outcome_adaptive_lasso` makes it.

    Attributes
    ----------
    effect : float
        The estimate.
    treated : str
        The level of the treatment whose effect, against the other, that is.
    power : float
        The power k of λ = nᵏ that balanced the arms best.
    powers, effects, imbalances : numpy.ndarray
        Every power, with its estimate and its imbalance.
    propensity : pandas.Series
        Each row's chance of treatment.
    weights : pandas.Series
        1 over each row's chance of the treatment that it got.
    fit : LQAFit
        The propensity model.
    selected : list of str
        The covariates in it.
    """

    def __init__(self, study: Study, problem: Problem, fits: list[PropensityFit], arms: tuple[str, str]) -> None:
        best, data, method = best_of(fits), study.data, study.method
        self._study, self.powers, self.power = study, study.powers.copy(), float(study.powers[best])
        self.effects, self.imbalances = np.array([[fit.effect, fit.imbalance] for fit in fits]).T
        _, self.effect, propensity, penalty, result = fits[best]
        self.propensity = pd.Series(propensity, data.index)
        self.weights = pd.Series(inverse_probabilities(data.rows.y, propensity), data.index)
        call = describe_call("lqa", Ellipsis, family=for_users(data.family), penalty=penalty)
        self.fit = fit_by(lambda _: result, problem, penalty, method.name, method.traits, call)
        self.selected = self.fit.selected
        self._untreated, self.treated = arms

    def balance(self) -> pd.DataFrame:
        """Compare the covariates of the two arms, before and after weighting.

        Returns
        -------
        pandas.DataFrame
            For each covariate, the standardized difference of means ``before`` and ``after``, and
            whether it is ``selected``. Both differences are divided by the root of the mean of the
            arms' unweighted variances.
        """
        weights, names = self.weights.to_numpy(), pd.Index(self._study.data.layout.names, name="covariate")
        differences = {"before": self._differences(np.ones(len(weights))), "after": self._differences(weights)}
        return pd.DataFrame({**differences, "selected": names.isin(self.selected)}, names)

    def _differences(self, weights: Floats) -> Floats:
        x, treatment = dense(self._study.data.x), self._study.data.rows.y
        variances = [column_moments(x, arm)[1] / max(arm.sum() - 1, 1) for arm in (treatment, 1 - treatment)]
        return linalg.times(x.T, difference_weights(treatment, weights)) / np.sqrt(sum(variances) / 2)

    def plot(self) -> Any:
        """Draw the balance of the covariates, and the overlap of the propensity scores.

        Returns
        -------
        matplotlib.figure.Figure
            The new figure. Call ``plt.show()`` to see it.
        """
        import matplotlib.pyplot as plt

        balance = self.balance()
        largest = balance[["before", "after"]].abs().max(axis=1).to_numpy()
        shown = balance.iloc[np.argsort(-largest, kind="stable")[:_SHOWN]]
        size = (11, max(4.0, 1.4 + 0.19 * len(shown)))
        figure, (left, right) = plt.subplots(1, 2, figsize=size, layout="constrained")
        places, before, after = np.arange(len(shown)), shown["before"].abs(), shown["after"].abs()
        left.hlines(places, before, after, "0.85", zorder=0)
        left.plot(before, places, "o", color="0.5", markerfacecolor="white", label="before")
        for is_selected, colour, label in ((True, "C0", "after"), (False, "C1", "after, not selected")):
            rows = (shown["selected"] == is_selected).to_numpy()
            left.plot(after[rows], places[rows], "o", color=colour, label=label if rows.any() else None)
        left.axvline(BALANCED, color="0.4", linestyle=":", linewidth=1)
        left.set_yticks(places, list(shown.index), parse_math=False, fontsize=8.5)
        title = "Balance" if len(shown) == len(balance) else f"Balance: the {len(shown)} largest of {len(balance)}"
        left.set(ylim=(len(shown) - 0.4, -0.6), xlabel="absolute standardized difference", title=title)
        for group, label, colour in ((1, "treated", "C4"), (0, "untreated", "C8")):
            scores = self.propensity[self._study.data.rows.y == group]
            right.hist(scores, np.linspace(0, 1, 41), color=colour, alpha=0.5, label=label)
        right.set(xlabel="propensity score", ylabel="rows", title="Overlap", xlim=(0, 1))
        for ax in (left, right):
            ax.spines[["top", "right"]].set_visible(False)
            ax.legend(frameon=False, fontsize=9)
        return figure

    def bootstrap(
        self,
        n_samples: int = 1000,
        level: float = 0.95,
        random_state: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Repeat the whole analysis, the choice of λ included, on samples of the rows drawn with replacement.

        The intervals hold under the assumptions of the estimate, and for independent rows. They are
        approximate, since the choice of λ and of covariates makes the estimate jump.

        Parameters
        ----------
        n_samples : int
            The number of samples.
        level : float
            The confidence level.
        random_state : int, numpy.random.Generator or RRandom, optional
            The source of the random draws. An `RRandom` draws what R would.
        n_jobs : int, optional
            The number of workers, or -1 for all cores. The result does not depend on it.
        progress : bool, optional
            Whether to show a progress bar. By default it is shown on a terminal or in a notebook.

        Returns
        -------
        Bootstrap
            With the percentile `interval`, and the `smoothed_effect` with its `std_error`.
        """
        return bootstrap(self._study, self.effect, n_samples, level, random_state, n_jobs, progress)

    def summary(self) -> "OutcomeAdaptiveLasso":
        """The result itself, which prints as its summary."""
        return self

    def __repr__(self) -> str:
        data = self._study.data
        arms = [self.weights[data.rows.y == group] for group in (1, 0)]
        sizes = [
            ("rows", [str(len(arm)) for arm in arms]),
            ("effective sample size", [f"{arm.sum() ** 2 / (arm**2).sum():.1f}" for arm in arms]),
            ("largest weight", [f"{arm.max():.1f}" for arm in arms]),
        ]
        marks = ["*" if power == self.power else "" for power in self.powers]
        powers = [
            ("imbalance", format_together(self.imbalances, 4)),
            ("effect", format_together(self.effects, 4)),
            ("", marks),
        ]
        names = f"Selected {len(self.selected)} of {len(data.layout.names)}: {', '.join(self.selected) or 'none'}"
        return "\n".join(
            [
                f"Outcome-adaptive lasso: effect {number(self.effect, 4)} at lambda = n^{self.power:g}",
                f"Treated: {self.treated!r}, against {self._untreated!r}",
                *dropped_rows(*data.dropped[:2]),
                "",
                table([f"n^{power:g}" for power in self.powers], powers),
                "",
                table(["treated", "untreated"], sizes),
                "",
                textwrap.fill(names, 80, subsequent_indent="  "),
            ]
        )
