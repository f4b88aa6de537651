"""The result of `validate`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lqa._assessment.figures import SUMS
from lqa._assessment.held_out import ScoredRows
from lqa._assessment.predictions import Predicted
from lqa._assessment.result import Assessment
from lqa._assessment.validation.effects import draw_fold_effects
from lqa._assessment.validation.folds import OuterFold
from lqa._assessment.validation.procedures import FoldRun
from lqa._core.messages import suggestion
from lqa._data.given import Given
from lqa._export.rating.axes import drawable
from lqa._model.model import Model
from lqa._report.numbers import as_html


class Runs(NamedTuple):
    """All that the procedures have made. Those that return a function have no model and no terms."""

    folds: Sequence[OuterFold]
    by_name: dict[Any, list[FoldRun]]  # one for each fold
    predicted: Sequence[dict[Any, Predicted]]  # for each repeat
    models: dict[Any, Model]  # of all rows
    terms: dict[Any, list[str]]  # of those
    given: Given


class Validation(Assessment):
    """How well some procedures predict rows that they have not seen. `validate` makes it.

    It is an `Assessment` of the held-out predictions. With several repeats, `table` and `by` have
    their means, and `plot` and `dislocation` show the first.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each procedure, with the columns of an `Assessment`.
    apparent : pandas.DataFrame
        The same for each procedure's model of all rows, scored on the same rows.
    predictions : pandas.DataFrame
        Each row's held-out mean, with a column for each procedure, averaged over the repeats. For
        Cox it is the risk relative to the mean training row, and for classes a column for each.
    selected : pandas.DataFrame
        For each term and procedure, the share of the folds that kept it.
    n_failed : int
        How often a procedure has failed in a fold.
    nobs, n_dropped : int
        How many rows were scored, and how many were left out for a missing value.
    """

    def __init__(
        self, repeats: Sequence[ScoredRows], horizon: float | None, apparent: pd.DataFrame, runs: Runs
    ) -> None:
        super().__init__(repeats, horizon)
        self.apparent, self._runs = apparent, runs._replace(predicted=())
        self.n_failed = sum(bool(run.error) for each in runs.by_name.values() for run in each)
        self.predictions, self.selected = _predictions(runs, repeats[0]), _selected(runs)

    def plot_effects(self, procedure: Any = None) -> Any:
        """Draw each predictor's effect in every fold and in the model of all rows, on shared axes.

        A panel has all terms of one column, against their mean over the rows. Interactions are
        named at the foot.

        Parameters
        ----------
        procedure : str, optional
            Its name; by default the first that returns a model.

        Returns
        -------
        matplotlib.figure.Figure
            The new figure. Call ``plt.show()`` to see it.
        """
        runs = self._runs
        name = next(iter(runs.models or runs.by_name)) if procedure is None else procedure
        if name not in runs.by_name:
            raise ValueError(f"There is no procedure {name!r}. {suggestion(name, map(str, runs.by_name))}")
        if name not in runs.models:
            raise ValueError(f"{name!r} returns a function, which has no effects to draw. Return the fit itself.")
        by_fold = zip(runs.folds, runs.by_name[name], strict=True)
        models = [(fold.group, run.predicted.model) for fold, run in by_fold if run.predicted and run.predicted.model]
        figure = draw_fold_effects(runs.models[name], models, runs.given)
        if len(runs.by_name) > 1:
            figure.suptitle(drawable(str(name)), parse_math=False)
        return figure

    def _heading(self) -> str:
        n_folds, n_repeats = len(self._runs.folds), self._runs.folds[-1].repeat + 1
        folds = f"{n_folds} folds" if n_folds > 1 else "1 fold"
        repeats, failed = (
            f" in {n_repeats} repeats" * (n_repeats > 1),
            f" ({self.n_failed} failed)" * bool(self.n_failed),
        )
        return f"{folds}{repeats}{failed}: {super()._heading()}"

    def _side_by_side(self) -> pd.DataFrame:
        """The figures down, and across each procedure's held-out and apparent ones."""
        tables = {"held out": self.table, "apparent": self.apparent}
        if self._held_out.family.response_kind == "survival":  # Its deviance grows with the rows that are compared.
            tables["apparent"] = self.apparent.drop(columns=[*SUMS, "explained"])
        columns = {
            (name, kind): table.iloc[k] for k, name in enumerate(self.table.index) for kind, table in tables.items()
        }
        figures = pd.DataFrame(columns, self.table.columns).dropna(how="all")
        return figures if len(self.table) > 1 else figures.drop(["difference", "std_error"], errors="ignore")

    def __repr__(self) -> str:
        texts = self._side_by_side().apply(lambda figures: figures.map(self._format_of(figures.name), "ignore"), axis=1)
        return f"{self._heading()}\n{texts.to_string(na_rep='')}"

    def _repr_html_(self) -> str:
        figures = self._side_by_side()
        figures.columns = [f"{name}, {kind}" for name, kind in figures.columns]
        return as_html(self._heading(), {}, figures.reset_index(names="figure"))


def _predictions(runs: Runs, scored: ScoredRows) -> pd.DataFrame:
    columns, table = dict[Any, Any](), runs.given.table
    for name in runs.by_name:
        values = np.array([predicted[name].values for predicted in runs.predicted])
        with np.errstate(all="ignore"):
            mean = np.nansum(values, axis=0) / (~np.isnan(values)).sum(axis=0)
            mean = np.exp(mean) if scored.family.response_kind == "survival" else mean
        columns |= {(name, label): line for label, line in zip(scored.classes, mean, strict=False)} or {name: mean}
    return pd.DataFrame(columns, table and table.index)


def _selected(runs: Runs) -> pd.DataFrame:
    shares = {}
    for name, terms in runs.terms.items():
        kept = [run.kept for run in runs.by_name[name] if not run.error]
        names = list(dict.fromkeys([*terms, *(term for each in kept for term in each)]))
        shares[name] = {term: np.mean([each.get(term, False) for each in kept]) for term in names}
    return pd.DataFrame(shares, dtype=float).fillna(0.0).rename_axis("term")
