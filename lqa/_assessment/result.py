"""The result of `assess`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lqa._assessment import plots
from lqa._assessment.dislocation import dislocation_table, draw_dislocation
from lqa._assessment.figures import SUMS, Figures
from lqa._assessment.held_out import ScoredRows
from lqa._core.messages import check_count, suggestion, warn_of_unused
from lqa._core.types import Ints
from lqa._data.arrays import check_length
from lqa._data.columns import as_column
from lqa._data.factors import Factor, factor_of_numbers, missing_level_name
from lqa._data.layout import named_column
from lqa._formula.functions.bins import bins as binned
from lqa._report.numbers import as_html

# A number with more different values than this is cut into so many bins.
_MAX_VALUES, _BINS = 30, 10


class Assessment:
    """How well some models predict the same new rows. `assess` makes it.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each model, with the columns below.
    nobs, n_dropped : int
        How many rows were scored, and how many were left out for a missing value.

    Notes
    -----
    The columns of `table` are:

    deviance
        That of the new rows.
    explained
        1 - deviance / that of an intercept and the offset, fitted to the new rows.
    actual_over_expected
        The weighted total of the response over that of the means.
    gini
        Twice the area between the diagonal and the Lorenz curve of the response against the
        exposure, in the order of the predicted rate. For a binomial or Cox model it is
        2·auc - 1 or 2·concordance - 1, and those columns stand beside it.
    difference, std_error
        The deviance less the first model's, and the standard error of that, paired by row.
    normalized_gini
        The Gini over that of the best possible order.
    calibration_slope, calibration_intercept
        The response's slope on the linear predictor, which is below 1 if the predictions are too
        extreme; and its intercept with the slope held at 1, which is above 0 if they are too low.
    brier, auc_std_error
        For a binomial model, the mean squared error of the probabilities, and DeLong's standard
        error of `auc`. With a `horizon`, a Cox model has these, `auc` and `actual_over_expected`.
    """

    def __init__(self, repeats: Sequence[ScoredRows], horizon: float | None) -> None:
        with np.errstate(all="ignore"):
            self._repeats = [Figures.of(rows, horizon) for rows in repeats]
            tables = [figures.table() for figures in self._repeats]
        self._held_out, self._scoring = repeats[0], self._repeats[0].scoring
        self.nobs, self.n_dropped = max(len(each.rows) for each in repeats), max(each.n_dropped for each in repeats)
        for table, each in zip(tables, repeats, strict=True):
            table[list(SUMS)] *= self.nobs / len(each.rows)  # A repeat in which a fold failed has fewer rows.
        self.table: pd.DataFrame = sum(tables[1:], tables[0]) / len(tables)

    def by(self, column: Any, *, bins: Any = None) -> pd.DataFrame:
        """Set the actual against the expected by a column of the new rows, whether or not a model uses it.

        Parameters
        ----------
        column : str or array_like
            Its name, or a value for each new row. Missing values make a level of their own.
        bins : int or array_like, optional
            For numbers, a count of quantile bins or a list of edges. By default each value is a
            level, and more than 30 are cut into ten bins.

        Returns
        -------
        pandas.DataFrame
            A row for each model and level, and for each class of a multinomial model. It has rows,
            exposure, the totals actual and expected, actual_over_expected, and the std_error of
            that if the model is right. With a `horizon` the totals are events by then.
        """
        kept = np.unique(np.concatenate([figures.scoring.held_out.given.kept for figures in self._repeats]))  # type: ignore[misc]
        factor = self._levels(column, bins, kept)
        levels = [*factor.levels, missing_level_name(factor.levels)]
        codes = np.zeros(self._held_out.given.count, dtype=np.intp)
        codes[kept] = np.where(factor.codes < 0, len(levels) - 1, factor.codes.astype(np.intp))
        with np.errstate(all="ignore"):
            totals = np.mean([figures.totals(codes, len(levels)) for figures in self._repeats], axis=0)
        frames, classes = [], self._held_out.classes
        for name, lines in zip(self._held_out.predictions, totals, strict=True):
            for k, (rows, exposure, actual, expected, variance) in enumerate(lines):
                named = {"model": [name] * len(levels)} | ({"class": classes[k]} if classes else {})
                sums = {"level": levels, "rows": np.ceil(rows).astype(np.int64), "exposure": exposure}
                with np.errstate(all="ignore"):
                    ratios = {"actual_over_expected": actual / expected, "std_error": np.sqrt(variance) / abs(expected)}
                frames.append(pd.DataFrame(named | sums | {"actual": actual, "expected": expected} | ratios))
        return pd.concat([frame[frame["rows"] > 0] for frame in frames], ignore_index=True)

    def _levels(self, column: Any, bins: Any, kept: Ints) -> Factor:
        given = self._held_out.given
        if isinstance(column, list | tuple) and len(column) != given.count and all(isinstance(k, str) for k in column):
            raise ValueError("by takes one column. For several, pass a label for each row that joins their values.")
        values = named_column(column, given.table, "column")
        levels = as_column(values, "column", as_levels=True)
        if not isinstance(levels, Factor):
            raise ValueError(f"column must be one column, but its shape is {levels.shape}.")
        check_length("column", len(levels), given.count, "new")
        is_number = levels.is_number and not levels.is_boolean
        levels = levels[kept]
        is_number &= bins is not None or not isinstance(getattr(values, "dtype", None), pd.CategoricalDtype)
        if not is_number:
            warn_of_unused("the column holds no numbers", bins=bins)
        if not is_number or (bins is None and len(levels.used_levels()) <= _MAX_VALUES):
            return levels
        numbers = np.asarray(pd.Series(values).astype(float))[kept]
        if bins is not None and np.ndim(bins) == 0 and check_count("bins", bins, 2) >= len(levels.used_levels()):
            return factor_of_numbers(numbers)
        with np.errstate(invalid="ignore"):
            return binned(numbers, _BINS if bins is None else bins, state={})

    def plot(self, first: Any = None, second: Any = None) -> Any:
        """Draw each model's calibration, and the double lift of two of them, in deciles of equal exposure.

        For a binomial model, and for Cox with a `horizon`, the calibration also has a smooth curve.

        Parameters
        ----------
        first, second : str, optional
            The names of those two; by default the first two.

        Returns
        -------
        matplotlib.figure.Figure
            The new figure. Call ``plt.show()`` to see it.
        """
        is_alone = len(self._held_out.predictions) == 1 and first is None and second is None
        with np.errstate(all="ignore"):
            return plots.draw_assessment(
                self._repeats[0], [] if is_alone else self._pair(first, second, "A double lift")
            )

    def dislocation(self, first: Any = None, second: Any = None, *, bins: Any = None) -> pd.DataFrame:
        """Show who would pay more and who less if the second model's prices took the place of the first's.

        Parameters
        ----------
        first, second : str, optional
            The names of the two models; by default the first two.
        bins : array_like, optional
            The edges of the bands, with 0.1 for a rise of 10%. A band holds its upper edge. By
            default they are at 2, 5, 10, 20 and 30% on each side.

        Returns
        -------
        pandas.DataFrame
            A row for each `band` that has any `policies`, which are the rows. It has their
            `exposure`, the `actual` total, each model's total as ``premium_<name>``, the `change`
            between those, and the actual over each as ``loss_ratio_<name>``.
        """
        return dislocation_table(self._scoring, self._pair(first, second, "Dislocation"), bins)

    def plot_dislocation(self, first: Any = None, second: Any = None, *, bins: Any = None) -> Any:
        """Draw the policies and both loss ratios in each band of `dislocation`.

        Parameters
        ----------
        first, second, bins
            As for `dislocation`.

        Returns
        -------
        matplotlib.figure.Figure
            The new figure. Call ``plt.show()`` to see it.
        """
        pair = self._pair(first, second, "Dislocation")
        return draw_dislocation(dislocation_table(self._scoring, pair, bins), pair)

    def _pair(self, first: Any, second: Any, purpose: str) -> list[Any]:
        names = list(self._held_out.predictions)
        pair = [name for name in (first, second) if name is not None]
        if unknown := [name for name in pair if name not in names]:
            raise ValueError(f"There is no model {unknown[0]!r}. {suggestion(unknown[0], map(str, names))}")
        if len(names) < 2 or (pair and pair[1:] == pair[:1]):
            raise ValueError(f"{purpose} needs two different models. Assess a dict of them.")
        others = [name for name in names if name not in pair]
        return [name if name is not None else others.pop(0) for name in (first, second)]

    def _heading(self) -> str:
        weighted = "weighted " * (self._held_out.rows.weights is not None)
        left_out = f" ({self.n_dropped} more have missing values)" * bool(self.n_dropped)
        horizon = self._repeats[0].horizon
        at = "" if horizon is None else f" and at the horizon {horizon.time:g}"
        return f"{self.nobs} {weighted}rows{left_out}, scored as {self._held_out.family!r}{at}"

    def _format_of(self, figure: str) -> Callable[[float], str]:
        digits = int(np.clip(5 - np.log10(np.nan_to_num(self.table["deviance"].min(), posinf=1) or 1), 1, 12))
        return f"{{:.{digits if figure in SUMS else 4}f}}".format

    def __repr__(self) -> str:
        decimals = {figure: self._format_of(figure) for figure in self.table}
        table, end = self.table.rename_axis(None), self.table.columns.get_loc("std_error") + 1
        blocks = (table.iloc[:, :end], table.iloc[:, end:].dropna(axis=1, how="all"))
        texts = [block.to_string(formatters=decimals) for block in blocks if not block.empty]
        return f"{self._heading()}\n" + "\n\n".join(texts)

    def _repr_html_(self) -> str:
        return as_html(self._heading(), {}, self.table.reset_index())
