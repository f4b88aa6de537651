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


class Baseline(NamedTuple):
    """A Cox model's cumulative hazard at η = 0, by its logarithm at each stratum's event times."""

    stratum: Ints
    times: Floats
    log_hazard: Floats
    follow_up: Floats | None = None  # where that of each stratum ended. A saved model does not know

    @classmethod
    def of(cls, family: FamilyRules, rows: Observations, eta: Floats, n_strata: int) -> "Baseline":
        assert rows.times is not None
        stratum, times, jumps = family.log_hazards(rows, eta)
        by_stratum = np.split(jumps, np.flatnonzero(np.diff(stratum)) + 1)
        stops = pd.Series(np.where(rows.w > 0, rows.times[:, 1], np.nan))
        ends = stops.groupby(np.zeros(len(stops), int) if rows.strata is None else rows.strata).max()
        follow_up = ends.reindex(range(n_strata)).fillna(np.inf).to_numpy()
        return cls(stratum, times, np.concatenate(list(map(np.logaddexp.accumulate, by_stratum))), follow_up)

    def _warn_beyond_follow_up(self, strata: Ints, time: float, argument: str) -> None:
        if self.follow_up is None:
            # It may have gone on for as long as the events were ever apart.
            times, last = np.unique(self.times), "event"
            end, allowed = times[-1], times[-1] + np.diff(times, prepend=min(times[0], 0)).max()
        else:
            last = "follow-up" + " of a stratum" * (len(self.follow_up) > 1)
            end = allowed = self.follow_up[strata[strata >= 0]].min(initial=np.inf)
        if time > allowed and time > with_round_off(np.array([allowed]), np.array([allowed]))[0]:
            warn(
                f"{argument} reaches {time:g}, but the last {last} was at {end:g}. Beyond it a curve only stays level. "
                f"Check the unit of {argument}, or ask for an earlier time.",
                DataWarning,
            )

    def curves(self, eta: Floats, rows: NewRows, times: Any, argument: str) -> pd.DataFrame:
        """The probabilities of survival as rows x times; by default at the event times."""
        event_times = np.unique(self.times)
        strata = np.zeros(len(eta), dtype=np.intp) if rows.strata is None else rows.strata
        if times is None:
            times = event_times
        else:
            times = as_vector(as_days(times), "times")
            self._warn_beyond_follow_up(strata, times.max(initial=-np.inf), argument)
        reach = with_round_off(times, event_times)
        refuse_large_matrix(len(eta), len(times), "A table of survival curves", "Ask for fewer rows or times.")
        curves = np.full((len(eta), len(times)), np.nan)
        for stratum, members in pd.Series(strata).groupby(strata).indices.items():
            jumps = slice(*np.searchsorted(self.stratum, [stratum, stratum + 1]))
            log_hazard = np.append(-np.inf, self.log_hazard[jumps])[np.searchsorted(self.times[jumps], reach, "right")]
            with np.errstate(over="ignore"):
                curves[members] = np.exp(-np.exp(eta[members, None] + log_hazard)) if stratum >= 0 else np.nan
        return pd.DataFrame(curves, rows.row_labels, pd.Index(times, name="time"))
