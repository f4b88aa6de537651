"""The bootstrap of a whole analysis."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from lqa._core.messages import ConvergenceWarning, check_count, check_level, raise_if_interrupted, warn
from lqa._core.rrandom import RRandom, as_generator
from lqa._core.types import Floats, Ints
from lqa._methods.problem import Problem
from lqa._report.numbers import format_together, table
from lqa._selection.parallel import Job, run_tasks
from lqa.causal._analysis import Study, best_of

# Larger tasks cost less to send, and smaller ones share out better.
_SAMPLES_PER_TASK = 5

Draw = int | Ints  # a seed, or how often each row was drawn


class Bootstrap:
    """The treatment effect in bootstrap samples. `OutcomeAdaptiveLasso.bootstrap` makes it.

    Attributes
    ----------
    effect : float
        The estimate from the data themselves.
    effects, powers : numpy.ndarray
        Each sample's estimate and chosen power; NaN where it failed.
    interval : tuple of float
        The lower and upper end of the percentile interval.
    smoothed_effect : float
        The mean of the samples' estimates, which jumps less than the estimate does.
    std_error : float
        Its standard error (Efron 2014), less the part that is due to the finite number of samples.
    smoothed_interval : tuple of float
        The normal interval of those two.
    level : float
        The confidence level.
    n_samples, n_failed : int
        How many samples were drawn, and how many failed and were left out.
    """

    def __init__(self, effect: float, effects: Floats, powers: Floats, std_error: float, level: float) -> None:
        self.effect, self.effects, self.powers, self.std_error, self.level = effect, effects, powers, std_error, level
        self.n_samples, self.n_failed = len(effects), int(np.isnan(effects).sum())
        self.interval = tuple(np.nanquantile(effects, [(1 - level) / 2, (1 + level) / 2]).tolist())
        self.smoothed_effect, margin = float(np.nanmean(effects)), float(ndtri((1 + level) / 2)) * std_error
        self.smoothed_interval = (self.smoothed_effect - margin, self.smoothed_effect + margin)

    def __repr__(self) -> str:
        lower, upper = zip(self.interval, self.smoothed_interval, strict=True)
        columns = [
            ("effect", format_together([self.effect, self.smoothed_effect], 4)),
            ("std. error", ["", *format_together([self.std_error], 4)]),
            ("lower", format_together(lower, 4)),
            ("upper", format_together(upper, 4)),
        ]
        heading = f"{self.n_samples} bootstrap samples, {self.n_failed} failed; {100 * self.level:g}% intervals"
        return f"{heading}\n{table(['percentile', 'smoothed'], columns)}"


def _counts(draw: Draw, n: int) -> Ints:
    if isinstance(draw, np.ndarray):
        return draw
    return np.bincount(np.random.default_rng(draw).integers(n, size=n), minlength=n)


def _repeat(study: Study, draws: Sequence[Draw]) -> Iterator[tuple[float, float, str]]:
    """Each sample's effect and power, or why it has none."""
    for draw in draws:
        try:
            sample = study.resampled(_counts(draw, len(study.outcome)))
            fits = sample.fits(Problem.of(sample.data, study.control, standardize=True))
            best = best_of(fits)
            if not (fits[best].result.converged and np.isfinite(fits[best].effect)):
                raise ValueError("The propensity model did not converge.")
            yield fits[best].effect, float(study.powers[best]), ""
        except Exception as error:
            raise_if_interrupted(error)
            yield np.nan, np.nan, str(error)


def bootstrap(
    study: Study,
    effect: float,
    n_samples: int,
    level: float,
    random_state: Any,
    n_jobs: int | None,
    progress: bool | None,
) -> Bootstrap:
    count, level, n = check_count("n_samples", n_samples, 2), check_level(level), len(study.outcome)
    if isinstance(random_state, RRandom):
        draws: list[Draw] = [
            np.bincount(random_state.sample(n, replace=True), minlength=n).astype(np.uint16) for _ in range(count)
        ]
    else:
        draws = as_generator(random_state).integers(2**63, size=count, dtype=np.int64).tolist()
    tasks = [(draws[start : start + _SAMPLES_PER_TASK],) for start in range(0, count, _SAMPLES_PER_TASK)]
    outcomes = run_tasks(Job(_repeat), study, tasks, count, n_jobs, progress)
    effects, powers, errors = map(np.array, zip(*outcomes, strict=True))
    done, failures = np.flatnonzero(~np.isnan(effects)), errors[np.isnan(effects)]
    if len(done) < 2:
        raise ValueError(f"{len(failures)} of {count} bootstrap samples failed, the first with: {failures[0]}")
    if len(failures):
        warn(
            f"{len(failures)} of {count} bootstrap samples failed and are left out, the first with: {failures[0]}",
            ConvergenceWarning,
        )
    return Bootstrap(effect, effects, powers, _smoothed_error([draws[k] for k in done], effects[done], n), level)


def _smoothed_error(draws: Sequence[Draw], effects: Floats, n: int) -> float:
    """The norm of the covariances of the estimate with each row's count, less the noise in those covariances."""
    deviations, covariances = effects - effects.mean(), np.zeros(n)
    for draw, deviation in zip(draws, deviations, strict=True):
        covariances += _counts(draw, n) * (deviation / len(deviations))
    variance = (covariances**2).sum() - (n - 1) * (deviations**2).sum() / len(deviations) ** 2
    if variance > 0:
        return float(np.sqrt(variance))
    warn(
        f"{len(deviations)} samples are too few for the smoothed standard error on {n} rows. The samples' standard "
        "deviation, which bounds it from above, stands in. Raise n_samples.",
        ConvergenceWarning,
    )
    return float(effects.std(ddof=1))
