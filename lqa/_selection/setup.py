"""What the tuning functions share: data from a matrix or a formula, and grids of λ."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lqa._core.messages import check_count, check_number, refuse_without_formula
from lqa._core.types import Floats
from lqa._data.arrays import as_vector
from lqa._data.dataset import Dataset
from lqa._data.from_formulaic import is_formula
from lqa._families.dispersion import has_whole_weights
from lqa._families.rules import FamilyRules
from lqa._formula.matrix import formula_dataset
from lqa._formula.objects.matrices import any_matrix_dataset
from lqa._formula.rows import KeptRows
from lqa._methods.exact import exact_fitter
from lqa._methods.problem import Problem
from lqa._methods.sequences import Candidate, LambdaSequence
from lqa._penalties.base import BuiltIn
from lqa._penalties.registry import PenaltyFamily
from lqa._selection.grid import Numbered

if TYPE_CHECKING:
    from lqa._methods.exact_fitter import ExactFitter


class ForFormula(NamedTuple):
    """The keywords that go with a formula."""

    formula: Any
    data: Any
    subset: Any
    na_action: str


def dataset_from(
    first: Any,
    second: Any,
    rules: FamilyRules,
    intercept: bool,
    weights: Any,
    offset: Any,
    keywords: ForFormula,
    y_first: bool = False,
) -> tuple[Dataset, KeptRows | None]:
    """The first two arguments are x and y, a formula and its data, or an estimator's checked dataset."""
    formula, data, subset, na_action = keywords
    if formula is not None or is_formula(first):
        formula = first if formula is None else formula
        data = second if data is None else data
        return formula_dataset(formula, data, rules, intercept, weights, offset, subset, na_action)
    refuse_without_formula(data, subset, na_action)
    if isinstance(first, Dataset):
        return first, None
    x, y = (second, first) if y_first else (first, second)
    return any_matrix_dataset(x, y, rules, intercept, weights, offset), None


def as_grid(values: Any, argument: str) -> Floats:
    grid = as_vector(values, argument)
    if not len(grid) or grid.min() < 0:
        raise ValueError(f"{argument} must hold at least one value, and none below 0, not {grid.tolist()}.")
    return grid


class VariedPenalty(NamedTuple):
    """A penalty as a function of the parameter at `position`. The others have their `fixed` values."""

    family: PenaltyFamily
    fixed: Sequence[float]
    position: int

    @classmethod
    def of(cls, family: PenaltyFamily, offset_values: Any) -> "VariedPenalty":
        if offset_values is None and family.required > 1:
            raise ValueError(
                f"{family.name} has several parameters. Fix the others with offset_values, like [None, 0.1]."
            )
        if isinstance(offset_values, Mapping):
            offset_values = family.in_order(offset_values, "offset_values")
        fixed = as_vector([None] if offset_values is None else offset_values, "offset_values", finite=False)
        if np.isnan(fixed).sum() != 1:
            raise ValueError(
                "offset_values must hold exactly one None, for the varied value, like [None, 0.1]; "
                f"not {offset_values!r}."
            )
        return cls(family, fixed.tolist(), int(np.isnan(fixed).argmax()))

    def at(self, value: float) -> BuiltIn:
        return self.family([*self.fixed[: self.position], value, *self.fixed[self.position + 1 :]])

    def candidate(self, value: float) -> Candidate:
        return Candidate(self.at(value))

    def sequence(self, values: Floats) -> Numbered:
        """The candidates with these `values`, which are numbered in the order given."""
        if self.family.is_plain:
            for extreme in (values.max(), values.min()):
                self.at(float(extreme))  # checks it
            at: Callable[[float], Candidate] = self.candidate
        else:
            at = {value: self.candidate(value) for value in values.tolist()}.__getitem__
        order = np.argsort(-values, kind="stable")
        return Numbered(LambdaSequence(values[order], at, self.family.is_affine_in(self.position)), order)


def automatic_grid(
    problem: Problem, varied: VariedPenalty, count: Any, ratio: Any, **options: Any
) -> tuple[Floats, "ExactFitter"]:
    """Geometric steps down from the λ at which the solution stops changing, and a fitter that stands there.

    A smooth penalty has no such λ, and starts where it outweighs the data a thousandfold.
    """
    count, family = check_count("n_lambda", count), varied.family
    if name := family.shape_at(varied.position):
        raise ValueError(f"{family.name}'s {name} is a shape, which has no automatic grid. Give its values.")
    problem.check(varied.at(1.0))
    fitter = exact_fitter(problem.for_penalty(varied.at(1.0)), count, **options)
    largest = fitter.largest_strength(varied.at)
    if largest is None:
        largest, default_ratio = 1e3 * fitter.damping_strength(varied.at), 1e-6
    else:
        # Whole-number weights must give the grid of repeated rows.
        rows = problem.rows
        n_rows = rows.total_weight if rows.reduce(has_whole_weights, min) else len(rows)
        default_ratio = 1e-4 if n_rows > len(problem.free) else 1e-2
    ratio = default_ratio if ratio is None else check_number("lambda_min_ratio", ratio, 0.0, 1.0, above=True)
    return (largest or 1.0) * np.geomspace(1, ratio, count), fitter
