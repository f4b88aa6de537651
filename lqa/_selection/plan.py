"""Which rows a cross-validation fits and which it scores, and the run itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lqa._core.messages import check_flag, warn_of_unused
from lqa._core.rrandom import as_sampler
from lqa._core.types import Floats, Ints
from lqa._data.dataset import Dataset, other_rows
from lqa._data.given import Given
from lqa._fitting.fit import LQAFit
from lqa._formula.rows import KeptRows
from lqa._methods.method import Method
from lqa._methods.problem import Problem
from lqa._penalties.base import BuiltIn
from lqa._selection import folds
from lqa._selection.cv_result import CrossValidation
from lqa._selection.folds import Sampling, Split
from lqa._selection.grid import Grid, Inputs, Numbered, Ranks
from lqa._selection.losses import Loss, gcv_loss, is_built_in
from lqa._selection.readers import REFIT_READER, Reader
from lqa._selection.splitter import refuse_unpenalized_losses, splitter_for

_DEFAULT_FOLDS = 5


@dataclass
class Plan:
    data: Dataset
    frame: KeptRows | None
    loss: Loss
    rule: str
    refit: bool = False
    splits: Sequence[Split] = (Split(),)
    validation: Dataset | None = None
    folds: Sequence[Ints] | None = None  # counted in the data as given

    def split(
        self,
        validation: tuple[Any, ...],
        n_fold: Any,
        cv_folds: Any,
        fold_groups: Any,
        stratify: bool,
        random_state: Any,
    ) -> None:
        """`validation` is x, y, weights and offset."""
        stratify = check_flag("stratify", stratify)
        x_vali, y_vali, weights, offset = validation
        for_folds = {"n_fold": n_fold not in (None, 1), "cv_folds": cv_folds, "fold_groups": fold_groups}
        for_folds |= {"stratify": stratify, "rule": self.rule != "min"}
        if self.loss is gcv_loss:
            for_validation = {"x_vali": x_vali, "y_vali": y_vali, "weights_vali": weights, "offset_vali": offset}
            warn_of_unused("gcv_loss scores the training rows", **for_folds, **for_validation)
            return
        if any(part is not None for part in validation):
            warn_of_unused("x_vali takes the place of folds", **for_folds)
            names = ("x_vali", "y_vali", "offset_vali", "weights_vali")
            self.validation = other_rows(self.data.layout, self.data.family, x_vali, y_vali, weights, offset, names)[0]
            return
        warn_of_unused("cv_folds gives the folds", stratify=stratify and cv_folds is not None)
        asked = _DEFAULT_FOLDS if n_fold is None else n_fold

        def deal(values: Floats, weights: Floats) -> list[Ints]:
            count = folds.check_fold_count("n_fold", asked, len(values), "rows" if fold_groups is None else "groups")
            return folds.draw_folds(values, weights, count, as_sampler(random_state), stratify)

        factors = {} if self.frame is None else {label: (label, factor) for label, factor in self.frame.factors.items()}
        splitter = splitter_for(self.data, self._given, factors, fold_groups, offers_stratify=True)
        if cv_folds is None:
            sampling = Sampling(deal, partial(folds.check_fold_count, "n_fold", asked), random_state, stratify=stratify)
            self.splits, self.folds = splitter.drawn(sampling, folds.fold_name)
            return
        pairs = splitter.read(cv_folds)
        if n_fold is not None and n_fold != len(pairs):
            raise ValueError(f"n_fold={n_fold}, but cv_folds has {len(pairs)} folds. Leave n_fold out.")
        self.splits = splitter.listed(pairs, folds.fold_name, "cv_folds")
        self.folds = [test for _, test in pairs]

    def _given(self) -> Given:
        if self.frame is None:
            return Given(len(self.data.rows), row_labels=self.data.index)
        return Given(self.frame.n_given, self.frame.kept, self.frame.table)

    def refuse_unpenalized_losses(self, problem: Problem, strongest: BuiltIn) -> None:
        if not any(split.lost for split in self.splits):
            return
        layout = self.data.layout
        parameters, spans = layout.parameters, layout.parameters.columns_by_term()
        is_free = parameters.spread(problem.unpenalized(strongest), problem.positions)[parameters.slopes]

        def is_unpenalized(label: str, level: str) -> bool:
            span = spans.get(label, slice(0))
            names, free = layout.names[span], is_free[span]
            spellings = (label + level, f"{label}[T.{level}]", f"{label}[{level}]")  # R's, and formulaic's
            column = [names.index(name) for name in spellings if name in names]
            return bool(len(free) and (free[column[0]] if column else free.all()))

        refuse_unpenalized_losses(self.splits, is_unpenalized)

    def run(
        self,
        problem: Problem,
        method: Method,
        axes: list[Floats],
        sequences: list[Numbered],
        final_fit: Callable[[Floats], Callable[[], LQAFit]],
        call: str,
        n_jobs: int | None,
        progress: bool | None,
    ) -> CrossValidation:
        """The candidates are numbered as the product of the `axes`. `final_fit` prepares the fit at some parameters."""
        validation = self.validation and self.validation.with_family(problem.family)
        inputs, reader = Inputs(problem, validation), Reader(method.name, method.traits)
        read = partial((REFIT_READER if self.refit else reader).losses, self.loss)
        grid = Grid(method, sequences, read, reader.refits if self.refit else None, not is_built_in(self.loss))
        outcomes = grid.run(inputs, self.splits, n_jobs, progress)
        outcomes.report(~np.isfinite(outcomes.readings[..., 0]))
        shape = (*map(len, axes), 1, 1)[:3]
        losses, sums = np.moveaxis(outcomes.readings, -1, 0).reshape(2, -1, *shape).swapaxes(1, 2)
        return CrossValidation(
            losses,
            self._standard_errors(losses, sums),
            Ranks(outcomes, inputs),
            axes,
            self.rule,
            final_fit,
            getattr(self.loss, "__name__", type(self.loss).__name__),
            self.folds,
            call,
        )

    def _standard_errors(self, losses: Floats, sums: Floats) -> Floats:
        weights = folds.fold_weights(self.data.rows, self.splits)
        as_sums, as_means = (folds.standard_errors(losses, weights, part) for part in (sums, None))
        if is_built_in(self.loss):
            return as_sums if sums.any() else as_means
        # A user's loss may be a sum or a mean. Taken for the wrong one, it would vary with the folds' sizes too.
        return min(as_sums, as_means, key=lambda errors: errors[np.isfinite(errors)].sum())
