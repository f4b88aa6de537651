"""Stability selection on complementary half samples."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.distributed import refuse_distributed
from lqa._core.matrices import column_sums
from lqa._core.messages import (
    ConvergenceWarning,
    DataWarning,
    check_count,
    check_number,
    listing,
    reject_unknown_keywords,
    warn,
)
from lqa._core.rrandom import Seed, as_sampler
from lqa._core.types import Bools, Floats, Ints
from lqa._data.dataset import Dataset
from lqa._data.response import check_outcomes
from lqa._families.constructors import GAUSSIAN, FamilyLike, as_family
from lqa._fitting.default import whole_problem
from lqa._methods.control import ControlLike, as_control
from lqa._methods.exact import Exact, exact_fitter
from lqa._methods.method import keywords_of
from lqa._methods.problem import Problem
from lqa._methods.sequences import Fits, LambdaSequence
from lqa._penalties.base import BuiltIn
from lqa._penalties.registry import PenaltyFamily
from lqa._penalties.separable import lasso
from lqa._report import plots
from lqa._report.numbers import number, table
from lqa._selection.folds import draw_folds
from lqa._selection.grid import Inputs
from lqa._selection.parallel import Job, run_tasks
from lqa._selection.setup import ForFormula, VariedPenalty, dataset_from

# Each λ is this share of the last, down to this share of the first. A step that lets in too many columns is halved.
# Those that still enter together after the last halving are tied.
_STEP, _DEPTH, _HALVINGS = 0.85, 1e-4, 18
# Beyond the 57 steps to that depth and the halvings; with a concave penalty a halved step may never overshoot again.
_MAX_FITS = 200
# So many candidates are solved at once, where a surplus fit cannot change those before it.
_PIECE = 4
_TOLERANCE = 1e-8
_SHOWN = 25
# Standardized columns are the same if their products with a normal vector differ by less. Others differ by about 1.
_SAME_PRODUCT = 1e-9


class StabilitySelection:
    """The result of `stability_selection`.

    Attributes
    ----------
    frequencies : pandas.Series
        For each column, the share of the half samples that selected it.
    selected : list of str
        The columns whose frequency is at least `threshold`.
    bound : float
        A bound on the expected number of false selections: q²/((2π - 1)p), where q is
        `max_selected`, π is `threshold`, and p counts the penalized columns or groups.
    max_selected, threshold, n_pairs
        The settings that were used.
    """

    def __init__(
        self,
        frequencies: pd.Series,
        bound: float,
        max_selected: int,
        threshold: float,
        n_pairs: int,
        *,
        groups: Ints | None = None,
    ) -> None:
        self.frequencies, self.n_pairs = frequencies, n_pairs
        self.max_selected, self.threshold = max_selected, threshold
        self.selected: list[str] = list(frequencies.index[frequencies >= threshold - 1e-12])
        self.bound, self._groups = bound, groups

    def _share_selected(self) -> str:
        """How many are selected, in the units of `max_selected` and of the bound."""
        columns = f"{len(self.selected)} of {len(self.frequencies)} columns"
        if self._groups is None:
            return columns
        is_candidate = self._groups >= 0
        stable = _count(self.frequencies.index.isin(self.selected) & is_candidate, self._groups)
        return f"{stable} of {_count(is_candidate, self._groups)} groups, or {columns}"

    def _most_frequent(self) -> pd.Series:
        return self.frequencies.sort_values(ascending=False, kind="stable").iloc[: max(_SHOWN, len(self.selected) + 5)]

    def plot(self, ax: Any = None) -> Any:
        """Draw the highest frequencies against the threshold.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on. Call ``plt.show()`` to see them.
        """
        shown = self._most_frequent()
        ax = plots.axes(ax, (7.0, 1.5 + 0.2 * len(shown)))
        ax.barh(np.arange(len(shown)), shown, color=np.where(shown.index.isin(self.selected), "C0", "0.75"))
        ax.axvline(self.threshold, color="0.25", linestyle="--", linewidth=1)
        ax.set_yticks(np.arange(len(shown)), list(shown.index), parse_math=False, fontsize=8.5)
        ax.set(xlim=(0, 1), ylim=(len(shown) - 0.4, -0.6), xlabel="share of half samples that select it")
        ax.set_title(f"{self._share_selected()} selected; expected false ≤ {self.bound:.2g}", fontsize=10)
        return ax

    def __repr__(self) -> str:
        shown = self._most_frequent().iloc[: len(self.selected) + 5]
        marks = ["*" if name in self.selected else "" for name in shown.index]
        lines = [
            f"Stability selection: {self.n_pairs} pairs of half samples, at most {self.max_selected} chosen in each",
            f"{self._share_selected()} (*) reach the threshold {self.threshold:g}. "
            f"Expected false selections: at most {number(self.bound, 3)}",
        ]
        columns = [("frequency", [f"{value:.2f}" for value in shown]), ("", marks)]
        return "\n".join([*lines, "", table(list(shown.index), columns)])


def stability_selection(
    x: Any = None,
    y: Any = None,
    family: FamilyLike = GAUSSIAN,
    penalty_family: Callable[..., Any] | str = lasso,
    max_selected: int | None = None,
    threshold: float = 0.75,
    n_pairs: int = 50,
    *,
    formula: Any = None,
    data: Any = None,
    subset: Any = None,
    na_action: str = "omit",
    offset_values: Any = None,
    intercept: bool = True,
    standardize: bool = True,
    weights: Any = None,
    offset: Any = None,
    penalty_factor: Any = None,
    lower: Any = None,
    upper: Any = None,
    control: ControlLike = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> StabilitySelection:
    """Select the columns that most half samples of the rows agree on.

    The rows are halved `n_pairs` times, evenly within each class. Each half selects the first
    `max_selected` columns to enter its exact path. The method is due to Meinshausen and Bühlmann
    (2010), with the complementary halves of Shah and Samworth (2013).

    Parameters
    ----------
    x, y : array_like
        A matrix and its response; or a formula and its data.
    family, formula, data, subset, na_action, offset_values, intercept, standardize, weights, offset
        As for `lqa_path`.
    penalty_factor, lower, upper, control
        As for `lqa_path`.
    penalty_family : class or str
        A penalty that sets slopes to 0, without its parameters.
    max_selected : int, optional
        How many columns each half selects; by default as many as keep the `bound` at 1. A group of
        `group_lasso` counts once. A column that is unpenalized, or whose bounds exclude 0, is
        always selected and does not count.
    threshold : float
        The share of the halves that must select a column, above 0.5.
    n_pairs : int
        How many times the rows are halved.
    random_state, n_jobs, progress
        As for `cv_lqa`.
    **options
        Arguments of the penalty, such as ``groups``; and any setting of `lqa_control`.

    Returns
    -------
    StabilitySelection
        With the `selected` columns, all `frequencies`, and the `bound` on false selections.

    Notes
    -----
    For independent rows, `bound` limits the expected number of selected columns among those that a
    half sample picks no more often than it would at random. It bounds the false selections if the
    columns without an effect are such columns. One that correlates strongly with a true one may not
    be.

    Examples
    --------
    >>> from lqa import RRandom, stability_selection
    >>> rng = RRandom(1)
    >>> x = rng.rnorm(400).reshape(100, 4)
    >>> y = x[:, 0] - x[:, 1] + rng.rnorm(100)
    >>> stability_selection(x, y, max_selected=2, random_state=rng).selected
    ['x1', 'x2']
    """
    refuse_distributed("stability_selection", x, y, data)
    for_formula = ForFormula(formula, data, subset, na_action)
    dataset, _ = dataset_from(x, y, as_family(family), intercept, weights, offset, for_formula)
    dataset = dataset.constrained(penalty_factor, lower, upper).of_positive_weight()
    control, penalties = as_control(control, options), PenaltyFamily(penalty_family, options)
    known = [*keywords_of(stability_selection), *penalties.option_names]
    reject_unknown_keywords("stability_selection", options, known)
    threshold, n_pairs = check_number("threshold", threshold, 0.5, 1.0, above=True), check_count("n_pairs", n_pairs)
    problem = whole_problem(dataset, control, standardize)
    varied = VariedPenalty.of(penalties, offset_values)
    problem.check(varied.at(1.0))
    unit = _units(problem, varied.at(1.0))
    candidates = int(unit.max(initial=-1)) + 1
    most = max(1, int(np.sqrt((2 * threshold - 1) * candidates)))
    if max_selected is not None:
        most = check_count("max_selected", max_selected)
    if most >= candidates:
        raise ValueError(
            f"max_selected={most} must be below the {candidates} penalized columns or groups, or all would be stable."
        )
    draw = as_sampler(random_state)
    sequence = LambdaSequence(_STEP ** np.arange(_MAX_FITS), varied.candidate, penalties.is_affine_in(varied.position))
    job = Job(_select, penalties.is_plain and Exact("exact", {}).suits_threads(problem, sequence))
    tasks = [(half, sequence, unit, most) for _ in range(n_pairs) for half in _halves(dataset, draw)]
    outcomes = run_tasks(job, Inputs(problem), tasks, len(tasks), n_jobs, progress)
    unfinished = sum(not converged for _, converged in outcomes)
    if unfinished:
        warn(
            f"In {unfinished} of {len(tasks)} half samples a fit did not converge. Lower max_selected.",
            ConvergenceWarning,
        )
    counts = np.array([_count(chosen, unit) for chosen, _ in outcomes])
    if counts.max() > most:
        warn(
            f"In {np.count_nonzero(counts > most)} of {len(tasks)} half samples several columns entered at once and "
            f"went beyond max_selected={most}, up to {counts.max()}. All were kept, and the bound allows for them. "
            "Raise max_selected, or drop duplicated columns.",
            DataWarning,
        )
    frequencies = np.mean([chosen for chosen, _ in outcomes], axis=0)
    frequencies[problem.free] = np.where(unit >= 0, frequencies, 1.0)[problem.free]
    _warn_of_split_votes(problem, frequencies, threshold)
    bound = float(np.maximum(counts, most).mean() ** 2 / ((2 * threshold - 1) * candidates))
    groups = unit if candidates < np.count_nonzero(unit >= 0) else None
    by_name = pd.Series(frequencies, dataset.layout.names)
    return StabilitySelection(by_name, bound, most, threshold, n_pairs, groups=groups)


def _warn_of_split_votes(problem: Problem, frequencies: Floats, threshold: float) -> None:
    """The lasso takes any one of some duplicated columns, so that none need reach the threshold."""
    for twins in _twin_columns(problem):
        twins = twins[(frequencies[twins] > 0) & (frequencies[twins] < threshold)]
        if frequencies[twins].sum() >= threshold:
            warn(
                f"The columns {listing(problem.data.layout.names[j] for j in twins)} are the same but for "
                "their unit. They share their votes, so none is selected, though together they are stable. Keep one.",
                DataWarning,
            )


def _twin_columns(problem: Problem) -> list[Ints]:
    """The sets of columns that are the same but for their unit, found by their product with one centred vector."""
    probe, varying = np.random.default_rng(0).normal(size=len(problem.rows)), np.flatnonzero(~problem.scaling.constant)
    products = np.abs(column_sums(problem.data.x, probe - probe.mean()) / problem.scaling.spread)[varying]
    order = np.argsort(products)
    is_same = np.diff(products[order]) <= _SAME_PRODUCT
    stretches = np.flatnonzero(np.diff(is_same, prepend=False, append=False)).reshape(-1, 2)
    return [np.sort(varying[order[start : stop + 1]]) for start, stop in stretches]


def _units(problem: Problem, penalty: BuiltIn) -> Ints:
    """A number for each column or group that the penalty selects. -1 is a column that is constant, or always in."""
    blocks = problem.blocks(penalty)
    is_forced = problem.slopes_of(blocks.unpenalized())
    if blocks.bounds is not None:
        is_forced |= problem.slopes_of(blocks.bounds.clip(np.zeros(len(blocks.l1)))) != 0
    label = np.arange(len(problem.free)) if blocks.groups is None else problem.slopes_of(blocks.groups.label)
    unit = np.full(len(problem.data.layout.names), -1)
    unit[problem.free[~is_forced]] = np.unique(label[~is_forced], return_inverse=True)[1]
    return unit


def _count(is_chosen: Bools, unit: Ints) -> int:
    return len(np.unique(unit[is_chosen]))


def _halves(data: Dataset, draw: Callable[[int, int], Ints]) -> list[Ints]:
    """Two halves of equal size, even within each class. An odd row is left out of the commonest class."""
    y, has_classes = data.rows.y, data.family.is_binomial or data.family.response_kind != "number"
    first, second = draw_folds(y, data.rows.w, 2, draw, has_classes)
    if len(first) > len(second):
        _, value, counts = np.unique(y[first], return_inverse=True, return_counts=True)
        first = np.delete(first, np.flatnonzero(counts[value] == counts.max())[-1])
    return [np.sort(first), np.sort(second)]


def _select(
    inputs: Inputs, rows: Ints, sequence: LambdaSequence, unit: Ints, most: int
) -> Iterator[tuple[Bools, bool]]:
    """`sequence` gives the penalty at any strength; its values are not used."""
    half, first = inputs.data[rows], sequence.at(1.0).penalty
    problem = inputs.whole.of_part(half).for_penalty(first)
    check_outcomes(half.rows, half.family, "A half sample's response", half.layout.response_levels)
    fitter = exact_fitter(problem, len(sequence), _TOLERANCE)
    largest = fitter.largest_strength(lambda strength: sequence.at(strength).penalty)
    if largest is None:
        raise ValueError(f"{first.penalty} sets no slope to 0, so it selects nothing. Use a penalty such as lasso.")
    length = _PIECE if sequence.is_affine and problem.blocks(first).concave is None else 1
    chosen, converged = np.zeros(len(unit), dtype=bool), True
    strength, step, halvings = largest, _STEP, 0
    ahead: list[tuple[Bools, bool]] = []
    for _ in range(_MAX_FITS):
        if _count(chosen, unit) >= most or strength <= _DEPTH * largest:
            break
        if not ahead:
            values = strength * step ** np.arange(1, 1 + (1 if halvings else length))
            ahead = _nonzero_slopes(fitter.fit(replace(sequence, values=values)), problem)
        is_nonzero, has_converged = ahead.pop(0)
        more = chosen | (is_nonzero & (unit >= 0))
        if _count(more, unit) > most and halvings < _HALVINGS:
            step, halvings = np.sqrt(step), halvings + 1
            ahead.clear()
        else:
            chosen, strength = more, strength * step
            converged = converged and has_converged
    yield chosen, converged


def _nonzero_slopes(fits: Fits, problem: Problem) -> list[tuple[Bools, bool]]:
    """Which slopes of each fit are not 0, and whether it converged."""
    if fits.errors:
        raise next(iter(fits.errors.values()))
    is_nonzero = map(problem.all_parameters.is_used, fits.standardized(problem) != 0)
    return list(zip(is_nonzero, fits.converged.tolist(), strict=True))
