"""What a panel of the effects plot holds, and the scale that all panels share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lqa._core.types import Floats
from lqa._export.rating.ratings import Rating, TermRating, per_exposure
from lqa._model.interactions import SurfaceTerm
from lqa._model.terms import NumberTerm
from lqa._report.scales import Scale

# A level does not set a scale if its exposure is below both of these shares: of the mean level's, and of the whole.
_SMALL, _SMALL_IN_ALL = 0.1, 0.002
# Beyond this, a relativity and the room around it would overflow.
_MAX_EFFECT = 500
# A band does not set the scale if it is this many times as wide as the median one.
_WIDE = 3.0


class Panel(NamedTuple):
    """`table` has a row for each of the places, in their order; or for each cell of a pair, which has none."""

    rated: TermRating
    table: pd.DataFrame
    draw: Callable[..., None]  # the effects, from the axes, this panel, the scale and the rating
    places: Any = None
    has_means: bool = True  # if there are rows, the observed and the exposure go below the effects
    line: Floats | None = None  # for a plain number: its least value, mean and largest; the effects there; any margins
    total: Floats | None = None  # for a pair of numbers: its cells with their main effects added

    @property
    def effects(self) -> Floats:
        """All the effects that are drawn."""
        if self.total is not None:
            return self.total[self.has_rows]
        return np.append(self.table["effect"], () if self.line is None else self.line[1])

    @property
    def margins(self) -> Floats:
        """Those of the table's effects; NaN without a band."""
        return self.table["margin"].to_numpy() if "margin" in self.table else np.full(len(self.table), np.nan)

    @property
    def has_rows(self) -> Any:
        """Which cells of a pair are drawn. A grid's first level stands for many."""
        term: Any = self.rated.term
        is_known = isinstance(term, SurfaceTerm) and "exposure" in self.table
        return term.cells(self.table["exposure"].to_numpy() > 0 if is_known else np.ones(len(self.table), dtype=bool))

    @property
    def is_solid(self) -> Any:
        exposure = self.table["exposure"].to_numpy()
        return exposure >= min(_SMALL * exposure.mean(), _SMALL_IN_ALL * exposure.sum())


def common_scale(panels: list[Panel], rating: Rating) -> Scale:
    """One scale serves all effects. A level whose responses are all at an end of their range may be separated."""
    bulk, (least, most) = [np.zeros(1)], rating.family.mean_range
    bands = [np.zeros((2, 0))]
    for panel in panels:
        if not rating.has_rows:
            bulk.append(np.zeros(0) if isinstance(panel.rated.term, NumberTerm) else panel.effects)
            continue
        observed = per_exposure(panel.table)["observed"].to_numpy()
        effects, is_inside = panel.table["effect"].to_numpy(), (observed != least) & (observed != most)
        if panel.total is not None:
            bulk.append(panel.total[panel.rated.term.cells(panel.is_solid & is_inside)])  # type: ignore[attr-defined]
        # If that is the reference level, all others seem to be.
        elif not (effects == 0).any() or is_inside[effects == 0].any():
            bulk.append(effects[panel.is_solid & is_inside])
            if rating.level and panel.places is not None:
                bands.append(np.array([effects, panel.margins])[:, panel.is_solid & is_inside])
    effects = np.concatenate([panel.effects for panel in panels])
    effects = effects.clip(-_MAX_EFFECT, _MAX_EFFECT) if rating.is_relative else effects
    ends = _ends_to_show(*np.hstack(bands))
    return Scale.of(np.concatenate([*bulk, ends[np.abs(ends) < _MAX_EFFECT] if rating.is_relative else ends]), effects)


def _ends_to_show(effects: Floats, margins: Floats) -> Floats:
    """The ends of the bands that the scale makes room for. A far wider one runs off its panel."""
    if not (margins > 0).any():
        return np.zeros(0)
    is_shown = margins <= max(np.ptp(effects) / 2, _WIDE * np.median(margins[margins > 0]))
    return np.concatenate([(effects + side * margins)[is_shown] for side in (-1, 1)])


def band_as_drawn(effects: Floats, margins: Floats, scale: Scale, rating: Rating) -> list[Floats]:
    """The lower and the upper end as they are drawn, which is no further than just beyond the panel."""
    reach = scale.most - scale.least
    ends = ((effects + side * margins).clip(scale.least - reach, scale.most + reach) for side in (-1, 1))
    return [as_drawn(end, rating.is_relative) for end in ends]


def as_drawn(effects: Any, is_relative: bool) -> Floats:
    return np.exp(np.clip(effects, -_MAX_EFFECT, _MAX_EFFECT)) if is_relative else np.asarray(effects)
