"""Predicted risks of an event by one time, against censored follow-up (Graf et al. 1999; Uno et al. 2007)."""

import datetime
from typing import Any

import numpy as np

from lqa._assessment.held_out import ScoredRows
from lqa._assessment.ranking import auc_with_error, copies_in, ranks_of
from lqa._core.messages import DataWarning, check_number, warn
from lqa._core.types import Bools, Floats, Ints
from lqa._data.survival import as_days, with_round_off
from lqa._model.terms import members_of

# Beyond this shift of the log hazard, no risk that a float holds moves any more.
_MAX_SHIFT = 700.0


def checked_horizon(horizon: Any) -> float | None:
    """A duration counts in days, as in `Surv`."""
    if horizon is None:
        return None
    is_duration = isinstance(horizon, datetime.timedelta | np.timedelta64)
    return check_number("horizon", as_days(horizon)[0] if is_duration else horizon, above=True)


def _counts(times: Floats, is_event: Bools, weights: Floats) -> tuple[Ints, Floats, Floats, Floats]:
    """Each row's place among the distinct times; and at those, the weight that is at risk, fails and is censored."""
    place = np.unique(times, return_inverse=True)[1]
    events, censored = np.bincount(place, weights * is_event), np.bincount(place, weights * ~is_event)
    return place, np.cumsum((events + censored)[::-1])[::-1], events, censored


class Horizon:
    """Each row has had the event by the horizon, is known not to have, or was censored before it.

    The last kind have the weight 0, which they pass on to the rows that were followed for longer.
    """

    def __init__(self, held_out: ScoredRows, time: float) -> None:
        rows, self.time, self.held_out = held_out.rows, time, held_out
        if rows.times is None:
            raise ValueError(f"horizon is for Cox models, and these are scored as {held_out.family!r}. Leave it out.")
        starts, stops = rows.times.T
        if starts.max() > 0:
            raise ValueError(
                "horizon needs every row to be followed from time 0, and some start later. Use Surv(time, event) with "
                "one row for each subject, or leave horizon out."
            )
        reach = with_round_off(np.array([time]), np.unique(stops))[0]
        self.is_event = (rows.y > 0) & (stops <= reach)
        # Whoever is censored at the horizon itself has come through.
        self._end = min(time - abs(reach - time), stops.max())
        self._times = np.minimum(stops, self._end)
        self._warn_of_unit(stops)
        place, at_risk, events, censored = _counts(self._times, self.is_event, rows.w)
        # Among equal times the events come first.
        uncensored = np.cumprod(np.append(1.0, 1 - censored[:-1] / (at_risk - events)[:-1]))
        self.weights = rows.w * (self.is_event | (self._times == self._end)) / uncensored[place]
        self.observed = float(np.average(self.is_event, weights=self.weights))

    def _warn_of_unit(self, stops: Floats) -> None:
        if not self.is_event.any():
            warn(f"No row has an event by horizon={self.time:g}. Check that it has the unit of the times.", DataWarning)
        elif self._end == stops.max() and self.time > with_round_off(stops.max(keepdims=True), np.unique(stops))[0]:
            warn(
                f"horizon={self.time:g} is beyond the last follow-up, at {stops.max():g}, so the observed risk lacks "
                "any later events. Check that it has the unit of the times, or take an earlier one.",
                DataWarning,
            )

    def figures(self, name: Any) -> dict[str, float]:
        """An array of relative risks has no baseline hazard, and only ranks the rows."""
        rows, risks = self.held_out.rows, self.held_out.risks.get(name)
        ranks = ranks_of(self.held_out.predictions[name] if risks is None else risks)
        auc, error = auc_with_error(ranks, 1.0 * self.is_event, self.weights, copies_in(rows))
        figures = {"brier": np.nan, "auc": auc, "auc_std_error": error}
        if risks is None:
            return figures
        return figures | {
            "brier": float(np.average((self.is_event - risks) ** 2, weights=self.weights)),
            "actual_over_expected": self.observed / np.average(risks, weights=rows.w),
            "calibration_intercept": self._shift(risks),
        }

    def _shift(self, risks: Floats) -> float:
        """What every log hazard lacks for the mean risk to be the observed one."""
        from scipy.optimize import brentq  # slow to import

        log_survival = np.log1p(-risks)

        def excess(shift: float) -> float:
            return np.average(-np.expm1(np.exp(shift) * log_survival), weights=self.held_out.rows.w) - self.observed

        return brentq(excess, -_MAX_SHIFT, _MAX_SHIFT) if excess(-_MAX_SHIFT) < 0 < excess(_MAX_SHIFT) else np.nan

    def totals(self, groups: Ints, count: int, risks: Floats) -> Floats:
        """The actual and the expected events of each group, and the variance of the actual.

        Censoring may differ between the groups, so each has its own Kaplan-Meier estimate. Greenwood's variance is 0
        without events, so that of uncensored rows with these risks is the least.
        """
        w, (actual, variances) = self.held_out.rows.w, np.zeros((2, count))
        for members in members_of(groups):
            _, at_risk, events, _ = _counts(self._times[members], self.is_event[members], w[members])
            survival, size, k = np.prod(1 - events / at_risk), at_risk[0], groups[members[0]]
            is_known = survival <= 0 or self._times[members].max() == self._end
            actual[k] = size * (1 - survival) if is_known else np.nan
            variances[k] = (size * survival) ** 2 * (events / at_risk / (at_risk - events)).sum() if survival > 0 else 0
        expected, least = (np.bincount(groups, w * values, count) for values in (risks, risks * (1 - risks)))
        return np.array([actual, expected, np.maximum(variances, least)])
