"""R's fitting methods behind the method interface: LQA, boosting and the garrote."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from lqa._core.messages import check_flag, check_number
from lqa._core.types import Floats
from lqa._data.dataset import Dataset
from lqa._methods import batch, garrote
from lqa._methods.forwardboost import forward_boost
from lqa._methods.gblockboost import gblock_boost
from lqa._methods.method import BaseMethod, Traits, attempt, with_columns_left
from lqa._methods.problem import Problem
from lqa._methods.result import MethodResult
from lqa._methods.separation import SeparationSearch
from lqa._methods.sequences import Candidate, Fits, LambdaSequence
from lqa._methods.update2 import check_step_length, update2
from lqa._penalties import rules
from lqa._penalties.base import BuiltIn, warn_uncorrected
from lqa._solver.blocks import Blocks


def _separation(problem: Problem, penalty: BuiltIn | None, b: Floats) -> list[str]:
    if penalty is None:
        return SeparationSearch(problem).names(Blocks(np.zeros(len(b))), b)
    if problem.family.is_least_squares or not problem.may_leave_free(penalty):
        return []
    blocks = problem.blocks(penalty) if rules.has_blocks(penalty) else Blocks(1.0 - problem.unpenalized(penalty))
    return SeparationSearch(problem).names(blocks, b)


def _checked(problem: Problem, penalty: BuiltIn, result: MethodResult) -> MethodResult:
    result._separation = _separation(problem, penalty, result.coefficients[problem.positions])
    return result


class LQA(BaseMethod):
    traits = Traits(takes_starts=True, only_approaches=True, selects_by_penalty_alone=True)
    option_names = ("initial_beta", "gamma1")

    def _fit(self, problem: Problem, penalty: BuiltIn) -> MethodResult:
        return _checked(problem, penalty, update2(problem, penalty, **self.options))

    def batch_size(self, data: Dataset, sequences: Sequence[LambdaSequence]) -> int:
        is_plain = self.options.get("initial_beta") is None and data.constraints.penalty_factor is None
        if not (is_plain and sum(map(len, sequences)) > 1 and batch.is_small(data)):
            return 0
        first = sequences[0][0].penalty
        # An affine sequence's candidates differ in one parameter only.
        samples = (candidate for each in sequences for candidate in (each.part(slice(1)) if each.is_affine else each))
        is_alike = all(rules.is_like(first, candidate.penalty) for candidate in samples)
        return max(1, batch.MAX_BATCH_CELLS // len(data.rows)) if is_alike else 0

    def fit_each(self, problems: Sequence[Problem], sequences: Sequence[LambdaSequence]) -> Iterator[Fits]:
        reduced = [problem.for_penalty(sequences[0][0].penalty) for problem in problems]
        is_alike = len(reduced[0].free) and all(np.array_equal(problem.free, reduced[0].free) for problem in reduced)
        if not is_alike or not all(self.batch_size(problem.data, sequences) for problem in (reduced[0], reduced[-1])):
            yield from super().fit_each(problems, sequences)
            return
        penalties = [[candidate.penalty for candidate in sequence] for sequence in sequences]
        every = list(itertools.chain.from_iterable(penalties))
        part = np.repeat(np.arange(len(reduced)), len(every))
        step_length = check_step_length(self.options.get("gamma1", 1.0))
        results = iter(batch.update2_batch(reduced, part, every * len(reduced), step_length))
        for problem, solved in zip(problems, reduced, strict=True):
            for sequence, candidates in zip(sequences, penalties, strict=True):
                # A fit that failed in the batch is made again alone, for its remedies and its message.
                checked = [
                    attempt(self._fitter(problem), Candidate(penalty))
                    if result is None
                    else _checked(solved, penalty, result)
                    for penalty, result in zip(candidates, results, strict=False)
                ]
                yield Fits.of(problem, sequence, checked)


class BlockBoosting(BaseMethod):
    traits = Traits(is_boosting=True)
    option_names = ("componentwise",)

    def _fit(self, problem: Problem, penalty: BuiltIn) -> MethodResult:
        return gblock_boost(problem, penalty, **self.options)


class ForwardBoosting(BaseMethod):
    traits = Traits(is_boosting=True)
    option_names = ("nu", "monotonic")

    def _fit(self, problem: Problem, penalty: BuiltIn) -> MethodResult:
        return forward_boost(problem, penalty, **self.options)


class Garrote(BaseMethod):
    """The penalty is that of the pilot."""

    traits = Traits(takes_factors=False, needs_penalty=False, keeps_ties=False)
    option_names = ("lambda_nng", "corrected")

    def checked_penalty(self, problem: Problem, penalty: Any) -> Any:
        checked = super().checked_penalty(problem, penalty)
        if self.options.get("corrected") is None:
            warn_uncorrected("The garrote", garrote.CORRECTION)
        else:
            check_flag("corrected", self.options["corrected"])
        return checked

    def fit(self, problem: Problem, penalty: Any) -> MethodResult:
        return self._fitter(problem)(Candidate(penalty))

    def _fitter(self, problem: Problem) -> Callable[[Candidate], MethodResult]:
        pilots: dict[int, tuple[Floats, list[str]]] = {}

        def fit(candidate: Candidate) -> MethodResult:
            penalty, strength = candidate
            strength = self.options.get("lambda_nng") if strength is None else strength
            if strength is None:
                raise TypeError("The garrote needs its tuning parameter. Pass lambda_nng=.")
            strength, reduced = check_number("lambda_nng", strength), with_columns_left(problem, penalty)
            if id(penalty) not in pilots:
                b = garrote.pilot(reduced, penalty)
                pilots[id(penalty)] = b, _separation(reduced, penalty, b)
            result = garrote.shrink(reduced, pilots[id(penalty)][0], strength, bool(self.options.get("corrected")))
            result._separation = pilots[id(penalty)][1]
            return result

        return fit
