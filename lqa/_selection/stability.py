"""Stability selection on complementary half samples."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.messages import ConvergenceWarning, check_count, check_number, reject_unknown_keywords, warn
from lqa._core.rrandom import RRandom, as_generator
from lqa._core.types import Bools, Ints
from lqa._data.response import check_outcomes
from lqa._families.constructors import GAUSSIAN
from lqa._fitting.default import whole_problem
from lqa._methods.control import as_control
from lqa._methods.exact import exact_fitter
from lqa._methods.method import keywords_of
from lqa._penalties.base import BuiltIn
from lqa._penalties.registry import PenaltyFamily
from lqa._penalties.separable import lasso
from lqa._report import plots
from lqa._report.numbers import number, table
from lqa._selection.folds import Split, draw_folds
from lqa._selection.grid import Inputs
from lqa._selection.parallel import run_tasks
from lqa._selection.setup import FORMULA_KEYWORDS, dataset_from, fixed_parameters, varying

# Each λ is this share of the last, down to this share of the first. A step that lets in too many columns is halved.
_STEP, _DEPTH, _HALVINGS = 0.85, 1e-4, 8
_SHOWN = 25


class StabilitySelection:
    """The result of `stability_selection`.

    frequencies: for each column, the share of half samples that selected it.
    selected: the columns whose frequency is at least `threshold`.
    bound: q²/((2π - 1)p) with q = `max_selected`, π = `threshold` and p the penalized columns.
    """

    def __init__(
        self, frequencies: pd.Series, candidates: int, max_selected: int, threshold: float, n_pairs: int
    ) -> None:
        self.frequencies, self.max_selected, self.threshold, self.n_pairs = (
            frequencies,
            max_selected,
            threshold,
            n_pairs,
        )
        self.selected: list[str] = list(frequencies.index[frequencies >= threshold - 1e-12])
        self.bound = max_selected**2 / ((2 * threshold - 1) * candidates)

    def _leading(self) -> pd.Series:
        return self.frequencies.sort_values(ascending=False, kind="stable").iloc[: max(_SHOWN, len(self.selected) + 5)]

    def plot(self, ax: Any = None) -> Any:
        """Draw the highest frequencies against the threshold, and return the axes."""
        shown = self._leading()
        ax = plots.axes(ax, (7.0, 1.5 + 0.2 * len(shown)))
        ax.barh(np.arange(len(shown)), shown, color=np.where(shown.index.isin(self.selected), "C0", "0.75"))
        ax.axvline(self.threshold, color="0.25", linestyle="--", linewidth=1)
        ax.set_yticks(np.arange(len(shown)), list(shown.index), parse_math=False, fontsize=8.5)
        ax.set(xlim=(0, 1), ylim=(len(shown) - 0.4, -0.6), xlabel="share of half samples that select it")
        ax.set_title(
            f"{len(self.selected)} of {len(self.frequencies)} selected; expected false ≤ {self.bound:.2g}", fontsize=10
        )
        return ax

    def __repr__(self) -> str:
        shown = self._leading().iloc[: len(self.selected) + 5]
        marks = ["*" if name in self.selected else "" for name in shown.index]
        lines = [
            f"Stability selection: {self.n_pairs} pairs of half samples, at most {self.max_selected} columns each",
            f"{len(self.selected)} of {len(self.frequencies)} columns (*) reach the threshold {self.threshold:g}. "
            f"Expected false selections: at most {number(self.bound, 3)}",
        ]
        return "\n".join(
            [*lines, "", table(list(shown.index), [("frequency", [f"{value:.2f}" for value in shown]), ("", marks)])]
        )


def stability_selection(
    x: Any = None,
    y: Any = None,
    family: Any = GAUSSIAN,
    penalty_family: Any = lasso,
    max_selected: int | None = None,
    threshold: float = 0.75,
    n_pairs: int = 50,
    *,
    offset_values: Any = None,
    intercept: bool = True,
    standardize: bool = True,
    weights: Any = None,
    offset: Any = None,
    penalty_factor: Any = None,
    lower: Any = None,
    upper: Any = None,
    control: Any = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> StabilitySelection:
    """Select the columns that most half samples agree on (Meinshausen and Bühlmann 2010; Shah and Samworth 2013).

    The rows are halved `n_pairs` times, evenly within each class. Each half selects the first `max_selected`
    columns to enter its exact path; by default as many as keep the bound at 1. A frequency estimates the chance
    that a sample of half the size selects that column.

    For independent rows, the result's `bound` limits the expected number of selected columns among those that a
    half sample picks no more often than it would at random. It bounds the false selections if the columns without
    an effect are such columns; one that correlates strongly with a true one may not be.

    x, y: a matrix and its response; or a formula, with `data=`. The other arguments are those of `lqa_path`
    and `cv_lqa`. Unpenalized columns are always selected, and count neither in q nor in p.
    """
    data, _ = dataset_from(x, y, family, intercept, weights, offset, options, y_first=False)
    data = data.constrained(penalty_factor, lower, upper).counted_only()
    control, penalties = as_control(control, options), PenaltyFamily(penalty_family, options)
    reject_unknown_keywords(
        "stability_selection", options, [*keywords_of(stability_selection), *penalties.option_names, *FORMULA_KEYWORDS]
    )
    threshold, n_pairs = check_number("threshold", threshold, 0.5, 1.0, above=True), check_count("n_pairs", n_pairs)
    problem, penalty_at = (
        whole_problem(data, control, standardize),
        varying(penalties, *fixed_parameters(offset_values, penalties)),
    )
    problem.check(penalty_at(1.0))
    is_candidate = np.zeros(len(data.layout.names), dtype=bool)
    is_candidate[problem.free] = ~problem.unpenalized(penalty_at(1.0))[problem.lead :]
    candidates = int(is_candidate.sum())
    most = (
        max(1, int(np.sqrt((2 * threshold - 1) * candidates)))
        if max_selected is None
        else check_count("max_selected", max_selected)
    )
    if most >= candidates:
        raise ValueError(
            f"max_selected={most} must be less than the {candidates} penalized columns, or all would be stable."
        )
    source = random_state if isinstance(random_state, RRandom) else as_generator(random_state)
    has_classes = data.family._is_binomial or not data.family._is_glm
    tasks = [
        (np.sort(half[: len(data.rows) // 2]), penalty_at, is_candidate, most)
        for _ in range(n_pairs)
        for half in draw_folds(data.rows.y, 2, has_classes, source)
    ]
    outcomes = run_tasks(_select, Inputs(problem, data, standardize), tasks, len(tasks), n_jobs, progress)
    unfinished = sum(not converged for _, converged in outcomes)
    if unfinished:
        warn(
            f"In {unfinished} of {len(tasks)} half samples a fit did not converge. Lower max_selected.",
            ConvergenceWarning,
        )
    frequencies = np.mean([chosen for chosen, _ in outcomes], axis=0)
    frequencies[problem.free] = np.where(is_candidate, frequencies, 1.0)[problem.free]
    return StabilitySelection(pd.Series(frequencies, data.layout.names), candidates, most, threshold, n_pairs)


def _select(
    inputs: Inputs, rows: Ints, penalty_at: Callable[[float], BuiltIn], is_candidate: Bools, most: int
) -> Iterator[tuple[Bools, bool]]:
    half, problem = inputs.part(Split(rows))
    check_outcomes(half.rows, half.family, "A half sample's response", half.layout.response_levels)
    fitter = exact_fitter(problem.for_penalty(penalty_at(1.0)), 1e-8)
    largest = fitter.largest_strength(penalty_at)
    if largest is None:
        raise ValueError(
            f"{penalty_at(1.0).penalty} sets no slope to 0, so it selects nothing. Use a penalty such as lasso."
        )
    chosen, converged = np.zeros(len(is_candidate), dtype=bool), True
    strength, step, halvings = largest, _STEP, 0
    while chosen.sum() < most and strength > _DEPTH * largest and halvings <= _HALVINGS:
        result = fitter.fit(penalty_at(strength * step), in_sequence=True)
        more = chosen | (np.atleast_2d(result.coefficients)[:, problem.lead :].any(axis=0) & is_candidate)
        if more.sum() > most:
            step, halvings = np.sqrt(step), halvings + 1
        else:
            chosen, strength, converged = more, strength * step, converged and result.converged
    yield chosen, converged
