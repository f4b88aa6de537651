"""Which rows a cross-validation fits and which it scores, and the run itself."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from lqa._core.messages import DataWarning, check_flag, warn, warn_of_unused
from lqa._core.rrandom import as_sampler
from lqa._core.types import Floats, Ints
from lqa._data.dataset import Dataset
from lqa._data.given import Given
from lqa._fitting.fit import LQAFit
from lqa._fitting.prediction import scored
from lqa._methods.method import Candidate, Method
from lqa._methods.problem import Problem
from lqa._penalties.base import BuiltIn
from lqa._selection import folds
from lqa._selection.cv_result import CrossValidation
from lqa._selection.folds import Split
from lqa._selection.grid import Grid, Inputs, Ranks, Score
from lqa._selection.losses import Loss, dev_loss, gcv_loss, is_built_in, summed_part

if TYPE_CHECKING:
    from lqa._formula.frame import ModelFrame

_DEFAULT_FOLDS = 5


def _score(loss: Loss, fit: LQAFit, held_out: Dataset, pooled: Dataset | None) -> Score:
    model, deviance = fit._model, None
    if pooled is not None:
        # What the fold adds to the partial likelihood of its training rows (Verweij and van Houwelingen 1993).
        deviance = float(model.family.deviance_at(pooled.rows, model.eta(pooled.x, pooled.rows.offset))) - fit.deviance
    prediction = scored(fit, model.eta(held_out.x, held_out.rows.offset), held_out.rows, deviance)
    value = float(loss(prediction))
    return Score(value, summed_part(loss, value, dev_loss(prediction)))


@dataclass
class Plan:
    data: Dataset
    frame: "ModelFrame | None"
    loss: Loss
    rule: str
    standardize: bool
    refit: bool = False
    splits: tuple[Split, ...] = (Split(),)
    validation: Dataset | None = None
    folds: list[Ints] | None = None  # counted in the data as given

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
        frame, y = self.frame, self.data.rows.y
        given = Given(len(y)) if frame is None else Given(frame.n_given, frame.kept, frame.table)
        every_group = given.groups(fold_groups)
        groups = None if every_group is None else every_group[given.as_given(np.arange(len(y)))]
        if cv_folds is None:

            def deal(values: Floats, weights: Floats) -> list[Ints]:
                unit = "rows" if groups is None else "groups"
                count = folds.check_fold_count(
                    "n_fold", _DEFAULT_FOLDS if n_fold is None else n_fold, len(values), unit
                )
                return folds.draw_folds(values, weights, count, as_sampler(random_state), stratify)

            tests = deal(y, self.data.rows.w) if groups is None else folds.by_group(self.data.rows, groups, deal)
            pairs: list[Any] = [(None, test) for test in tests]
            self.folds = [given.as_given(test) for _, test in pairs]
        else:
            warn_of_unused("cv_folds gives the folds", stratify=stratify)
            pairs = folds.given_splits(cv_folds, y, every_group, given)
            if n_fold is not None and n_fold != len(pairs):
                raise ValueError(f"n_fold={n_fold}, but cv_folds has {len(pairs)} folds. Leave n_fold out.")
            self.folds = [test for _, test in pairs]
            pairs = [(None if train is None else given.in_use(train), given.in_use(test)) for train, test in pairs]
        factors = {} if frame is None else frame.factors
        remedy = "Use stratify=True, which needs at least two rows of each class."
        self.splits = tuple(
            folds.checked_split(self.data, train, test, folds.fold_name(k), factors, groups, remedy)
            for k, (train, test) in enumerate(pairs)
        )

    def refuse_unpenalized_losses(self, problem: Problem, strongest: BuiltIn) -> None:
        """A level that a fold takes away must be one that the penalty can settle."""
        if not any(split.lost for split in self.splits):
            return
        layout = self.data.layout
        is_free = np.zeros(problem.model_size, dtype=bool)
        is_free[problem.positions] = problem.unpenalized(strongest)
        is_free, spans = is_free[problem.lead :], layout.term_spans()
        for split in self.splits:
            for label, level in split.lost:
                names, own = layout.names[spans.get(label, slice(0))], is_free[spans.get(label, slice(0))]
                if len(own) and (own[names.index(label + level)] if label + level in names else own.all()):
                    raise folds.unpenalized_level_error(split, label, level)

    def run(
        self,
        problem: Problem,
        method: Method,
        axes: list[Floats],
        candidates: list[Candidate],
        final_fit: Callable[[Candidate], LQAFit],
        call: str,
        n_jobs: int | None,
        progress: bool | None,
    ) -> CrossValidation:
        shape = (*map(len, axes), 1, 1)[:3]
        numbers = np.arange(len(candidates)).reshape(shape)
        # Warm starts run along the longest axis, from its largest value down.
        along = int(np.argmax(shape))
        paths = (
            np.moveaxis(numbers, along, 0)[np.argsort(-axes[along], kind="stable")].reshape(shape[along], -1).T.tolist()
        )
        inputs = Inputs(problem, self.data, self.standardize, self.validation)
        outcomes = Grid(method, candidates, partial(_score, self.loss), self.refit).run(
            inputs, self.splits, paths, n_jobs, progress
        )
        scores = np.array([outcome.value or (np.nan, np.nan) for outcome in outcomes])
        losses, sums = scores.T.reshape(2, -1, *shape).swapaxes(1, 2)
        result = CrossValidation(
            losses,
            self._standard_errors(losses, sums),
            Ranks.of(outcomes, self.splits, candidates, inputs),
            axes,
            self.rule,
            lambda at: final_fit(candidates[numbers[at]]),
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
