"""A Cox model's baseline hazard, and its survival curves."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lqa._core.messages import DataWarning, refuse_large_matrix, warn
from lqa._core.types import Floats, Ints
from lqa._data.arrays import as_vector
from lqa._data.layout import NewRows
from lqa._data.survival import as_days, with_round_off
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules
from lqa._models.model import Model


class Baseline(NamedTuple):
    """A Cox model's cumulative hazard at η = 0, by its logarithm at each stratum's event times."""

    stratum: Ints
    times: Floats
    log_hazard: Floats

    @classmethod
    def of(cls, family: FamilyRules, rows: Observations, eta: Floats) -> "Baseline":
        stratum, times, jumps = family.log_hazards(rows, eta)
        by_stratum = np.split(jumps, np.flatnonzero(np.diff(stratum)) + 1)
        return cls(stratum, times, np.concatenate([np.logaddexp.accumulate(own) for own in by_stratum]))


def _warn_beyond_follow_up(baseline: Baseline, training: Observations | None, strata: Ints, time: float) -> None:
    """A saved model has only its event times. Its follow-up may have gone on for as long as they were ever apart."""
    if training is not None and training.times is not None:
        stops = pd.Series(np.where(training.w > 0, training.times[:, 1], np.nan))
        ends = stops.groupby(np.zeros(len(stops), int) if training.strata is None else training.strata).max()
        end = allowed = ends.reindex(np.unique(strata)).min()
    else:
        times = np.unique(baseline.times)
        end, allowed = times[-1], times[-1] + np.diff(times, prepend=min(times[0], 0)).max()
    if time > with_round_off(np.array([allowed]), np.array([allowed]))[0]:
        warn(
            f"times reaches {time:g}, but the last {'event' if training is None else 'follow-up'}"
            f"{' of a stratum' * (training is not None and training.strata is not None)} was at {end:g}. Beyond it "
            "a curve only stays level. Check the unit of times, or ask for earlier ones.",
            DataWarning,
        )


def survival_curves(
    model: Model, baseline: Baseline | None, rows: NewRows, times: Any, training: Observations | None = None
) -> pd.DataFrame:
    """Rows x times; by default the event times."""
    if baseline is None:
        raise ValueError(f"predict_survival is for family='cox', not {model.family.name}. Use predict().")
    event_times = np.unique(baseline.times)
    strata = np.zeros(rows.x.shape[0], dtype=np.intp) if rows.strata is None else rows.strata
    if times is None:
        times = event_times
    else:
        times = as_vector(as_days(times), "times")
        _warn_beyond_follow_up(baseline, training, strata, times.max(initial=-np.inf))
    reach = with_round_off(times, event_times)
    refuse_large_matrix(rows.x.shape[0], len(times), "A table of survival curves", "Ask for fewer rows or times.")
    eta = model.new_eta(rows)
    curves = np.full((len(eta), len(times)), np.nan)
    for stratum, members in pd.Series(strata).groupby(strata).indices.items():
        own = slice(*np.searchsorted(baseline.stratum, [stratum, stratum + 1]))
        log_hazard = np.append(-np.inf, baseline.log_hazard[own])[np.searchsorted(baseline.times[own], reach, "right")]
        with np.errstate(over="ignore"):
            curves[members] = np.exp(-np.exp(eta[members, None] + log_hazard)) if stratum >= 0 else np.nan
    return pd.DataFrame(curves, rows.row_labels, pd.Index(times, name="time"))
