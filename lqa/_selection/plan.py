"""Which rows a cross-validation fits and which it scores, and the run itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lqa._cluster.dataset import DistributedDataset
from lqa._core.distributed import refusal
from lqa._core.messages import DataWarning, check_flag, warn, warn_of_unused
from lqa._core.rrandom import as_sampler
from lqa._core.types import Floats, Ints
from lqa._data.dataset import Dataset
from lqa._data.given import Given
from lqa._fitting.fit import LQAFit
from lqa._formula.rows import KeptRows
from lqa._methods.method import Method
from lqa._methods.problem import Problem
from lqa._penalties.base import BuiltIn
from lqa._selection import folds
from lqa._selection.cv_result import CrossValidation
from lqa._selection.distributed_folds import DistributedSplitter, HeldOut
from lqa._selection.folds import Split
from lqa._selection.grid import Grid, Inputs, Numbered, Ranks
from lqa._selection.losses import Loss, gcv_loss, is_built_in
from lqa._selection.readers import Reader
from lqa._selection.splitter import Deal, Splitter, refuse_unpenalized_losses

_DEFAULT_FOLDS = 5


@dataclass
class Plan:
    data: Dataset
    frame: KeptRows | None
    loss: Loss
    rule: str
    refit: bool = False
    splits: tuple[Split, ...] = (Split(),)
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
        stratify, (x_vali, y_vali, weights, offset) = check_flag("stratify", stratify), validation
        for_folds = {"n_fold": n_fold not in (None, 1), "cv_folds": cv_folds, "fold_groups": fold_groups}
        for_folds |= {"stratify": stratify, "rule": self.rule != "min"}
        if self.loss is gcv_loss:
            for_validation = {"x_vali": x_vali, "y_vali": y_vali, "weights_vali": weights, "offset_vali": offset}
            warn_of_unused("gcv_loss scores the training rows", **for_folds, **for_validation)
            return
        if any(part is not None for part in validation):
            warn_of_unused("x_vali takes the place of folds", **for_folds)
            names = ("x_vali", "y_vali", "offset_vali", "weights_vali")
            self.validation = self.data.others(x_vali, y_vali, weights, offset, names)[0]
            return
        warn_of_unused("cv_folds gives the folds", stratify=stratify and cv_folds is not None)
        asked = _DEFAULT_FOLDS if n_fold is None else n_fold

        def deal(values: Floats, weights: Floats) -> list[Ints]:
            count = folds.check_fold_count("n_fold", asked, len(values), "rows" if fold_groups is None else "groups")
            return folds.draw_folds(values, weights, count, as_sampler(random_state), stratify)

        if isinstance(self.data, DistributedDataset):
            assert self.frame is not None
            factors = {label: (label, factor) for label, factor in self.frame.factors.items()}
            splitter = DistributedSplitter(self.data, factors, fold_groups)
            if cv_folds is None:
                count = folds.check_fold_count("n_fold", asked, len(self.data.rows))
                assignment = splitter.drawn(deal, count, None, random_state, stratify)
                self.folds = HeldOut(self.data, count)
            else:
                self.folds = _held_out_only(cv_folds, n_fold, splitter.given)
                assignment = splitter.listed(self.folds, "cv_folds")
            fold_names = [folds.fold_name(k) for k in range(len(self.folds))]
            self.splits = tuple(
                splitter.checked(assignment, fold_names, "Each class needs rows on both sides of every split.")
            )
        else:
            self._split_in_memory(deal, n_fold, cv_folds, fold_groups)

    def _split_in_memory(self, deal: Deal, n_fold: Any, cv_folds: Any, fold_groups: Any) -> None:
        frame = self.frame
        given = (
            Given(len(self.data.rows), row_labels=self.data.index)
            if frame is None
            else Given(frame.n_given, frame.kept, frame.table)
        )
        splitter = Splitter(self.data, given, {} if frame is None else frame.factors, fold_groups)
        if cv_folds is None:
            pairs: list[Any] = [(None, test) for test in splitter.dealt(deal)]
            self.folds = [given.as_given(test) for _, test in pairs]
        else:
            pairs = folds.given_splits(cv_folds, self.data.rows.y, splitter.every_group, given)
            _check_n_fold(n_fold, len(pairs))
            self.folds = [test for _, test in pairs]
            pairs = [(None if train is None else given.in_use(train), given.in_use(test)) for train, test in pairs]
        remedy = "Use stratify=True, which needs at least two rows of each class."
        self.splits = tuple(
            splitter.checked(train, test, folds.fold_name(k), remedy) for k, (train, test) in enumerate(pairs)
        )

    def refuse_unpenalized_losses(self, problem: Problem, strongest: BuiltIn) -> None:
        if not any(split.lost for split in self.splits):
            return
        layout = self.data.layout
        parameters, spans = layout.parameters, layout.parameters.columns_by_term()
        is_free = parameters.spread(problem.unpenalized(strongest), problem.positions)[parameters.slopes]

        def is_unpenalized(label: str, level: str) -> bool:
            names, own = layout.names[spans.get(label, slice(0))], is_free[spans.get(label, slice(0))]
            spellings = (label + level, f"{label}[T.{level}]", f"{label}[{level}]")  # R's, and formulaic's
            column = [names.index(name) for name in spellings if name in names]
            return bool(len(own) and (own[column[0]] if column else own.all()))

        refuse_unpenalized_losses(self.splits, is_unpenalized)

    def run(
        self,
        problem: Problem,
        method: Method,
        axes: list[Floats],
        ladders: list[Numbered],
        final_fit: Callable[[Floats], LQAFit],
        call: str,
        n_jobs: int | None,
        progress: bool | None,
    ) -> CrossValidation:
        """The candidates are numbered as the product of the `axes`. `final_fit` is given the chosen parameters."""
        data = self.data.with_family(problem.family)
        validation = self.validation and self.validation.with_family(problem.family)
        inputs, reader = Inputs(problem, data, validation), Reader(method.name, method.traits)
        read = partial((Reader.of_refits() if self.refit else reader).losses, self.loss)
        grid = Grid(method, ladders, read, reader.refits if self.refit else None, not is_built_in(self.loss))
        outcomes = grid.run(inputs, self.splits, n_jobs, progress)
        outcomes.report(~np.isfinite(outcomes.readings[..., 0]))
        shape = (*map(len, axes), 1, 1)[:3]
        losses, sums = np.moveaxis(outcomes.readings, -1, 0).reshape(2, -1, *shape).swapaxes(1, 2)
        result = CrossValidation(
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
        if result.lambda_opt[0] > result.lambda_min[0] and not result.best_obj.selected:
            warn(
                "rule='1se' chose a model without any predictor: none beats that by a standard error. Use rule='min', "
                "or look at plot().",
                DataWarning,
            )
        return result

    def _standard_errors(self, losses: Floats, sums: Floats) -> Floats:
        weights = folds.fold_weights(self.data.rows, self.splits)
        as_sums, as_means = (folds.standard_errors(losses, weights, own) for own in (sums, None))
        if is_built_in(self.loss):
            return as_sums if sums.any() else as_means
        # A user's loss may be a sum or a mean. Taken for the wrong one, it would vary with the folds' sizes too.
        return min(as_sums, as_means, key=lambda errors: errors[np.isfinite(errors)].sum())


def _check_n_fold(n_fold: Any, count: int) -> None:
    if n_fold is not None and n_fold != count:
        raise ValueError(f"n_fold={n_fold}, but cv_folds has {count} folds. Leave n_fold out.")


def _held_out_only(cv_folds: Any, n_fold: Any, given: Given) -> list[Ints]:
    """For a distributed frame, where each fold trains on all other rows."""
    remedy = "Give the held-out rows of each fold, or n_fold with any fold_groups."
    if hasattr(cv_folds, "split") and not isinstance(cv_folds, str):
        raise refusal("A splitter as cv_folds", remedy)
    pairs = folds.given_splits(cv_folds, np.zeros(0), None, given)
    if pairs[0][0] is not None:
        raise refusal("cv_folds with (train, test) pairs", remedy)
    _check_n_fold(n_fold, len(pairs))
    return [test for _, test in pairs]
