"""A model as tables by predictor, with a base rate: what the rating table, the workbook and the plot show."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lqa._core.messages import DataWarning, choose, listing, warn
from lqa._core.types import Floats
from lqa._data.factors import other_level_name
from lqa._export.rating.confidence import Confidence, limits, margins_of, with_relativities
from lqa._export.rating.totals import TOTALS, RowTotals, TermSums
from lqa._families.rules import FamilyRules
from lqa._model.model import Model
from lqa._model.terms import NumberTerm, Term, TermMoments

# Beyond this, a relativity is at the end of what a float or a cell holds.
_MAX_EFFECT = 600.0


class TermRating(NamedTuple):
    """One term's table against its base. Without rows it has no totals, no bands and no moments."""

    term: Term
    table: pd.DataFrame  # for each level: level, cluster, effect, the `TOTALS`, variance and any margin
    if_missing: float  # the effect, or NaN if there is no prediction
    if_unseen: float
    importance: float
    base: int | None = None  # the row of `table` whose effect has moved into the base rate
    shift: float = 0.0  # that effect
    origin: float = 0.0  # of a number whose effect there has moved into the base rate, as its `shift`
    bands: pd.DataFrame = pd.DataFrame()  # for each of the term's `bands`: the `TOTALS`, variance and the mean number
    moments: TermMoments | None = None
    sums: TermSums | None = None
    deviations: Floats | None = None  # see `Confidence`

    @property
    def is_dropped(self) -> bool:
        effects = self.table["effect"]
        return not effects.any() or (not isinstance(self.term, NumberTerm) and effects.nunique() == 1)

    @property
    def n_unlisted(self) -> int:
        return 0 if self.sums is None else int(self.sums.unlisted[0])

    def moved(self, shift: float) -> "TermRating":
        """The rating after this much more of each row's effect has moved into the base rate."""
        return self._replace(
            shift=self.shift + shift, if_missing=self.if_missing - shift, if_unseen=self.if_unseen - shift
        )


class Rating(NamedTuple):
    family: FamilyRules
    intercept: float
    terms: list[TermRating]
    success: str | None  # the class whose probability a binomial model predicts, if it has a name
    has_rows: bool
    is_of_new_rows: bool = False
    level: float | None = None  # of the terms' margins, if they have any

    @property
    def is_relative(self) -> bool:
        return self.family.link == "log"

    @property
    def base_rate(self) -> float:
        """It is NaN if no float holds it."""
        if self.is_relative and abs(self.intercept) > _MAX_EFFECT:
            return np.nan
        with np.errstate(all="ignore"):
            return float(self.family.mean(np.array([self.intercept]))[0])

    @property
    def unlisted_note(self) -> str:
        counts = [f"{rating.n_unlisted} for {rating.term.name}" for rating in self.terms if rating.n_unlisted]
        return f"Rows in no level, as theirs is new or missing: {', '.join(counts)}" if counts else ""


def rating_of(model: Model, totals: RowTotals | None, dispersion: float, base: str) -> Rating:
    is_largest = choose("base", base, ("reference", "largest")) == "largest"
    ratings = [_effects_alone(term, coefficients) for term, coefficients in model.by_term()]
    if totals is not None:
        ratings = [_with_totals(*each, dispersion) for each in zip(ratings, *totals, strict=True)]
    ratings = list(map(_against_largest, ratings)) if is_largest else ratings
    intercept = float(model.parameters.intercept(model.coefficients)) + sum(rating.shift for rating in ratings)
    classes = model.layout.response_levels if model.family.is_binomial else None
    return Rating(model.family, intercept, ratings, classes[-1] if classes else None, totals is not None)


def with_confidence(rating: Rating, confidence: Confidence) -> Rating:
    terms = [
        rated._replace(table=rated.table.assign(margin=margins_of(rated.term, each, rated.base)), deviations=each)
        for rated, each in zip(rating.terms, confidence.deviations, strict=True)
    ]
    return rating._replace(terms=terms, level=confidence.level)


def _effects_alone(term: Term, coefficients: Floats) -> TermRating:
    effects, *others = term.table(coefficients)
    table = pd.DataFrame(
        {"level": term.levels, "cluster": pd.factorize(term.clusters(coefficients))[0], "effect": effects}
    )
    if_missing, if_unseen = (np.nan if effect is None else float(effect) for effect in others)
    # An effect for one unit of a number says nothing of its importance.
    if isinstance(term, NumberTerm):
        return TermRating(term, table, if_missing, if_unseen, -1.0, origin=term.origin).moved(
            term.at_origin(coefficients)
        )
    return TermRating(term, table, if_missing, if_unseen, float(np.ptp(np.append(effects, 0))))


def _with_totals(rating: TermRating, sums: TermSums, moments: TermMoments, dispersion: float) -> TermRating:
    table = rating.table.assign(**dict(zip(TOTALS, sums.totals, strict=False)), variance=dispersion * sums.totals[-1])
    *totals, variance, numbers = sums.bands
    with np.errstate(all="ignore"):
        by_band = np.column_stack((*totals, dispersion * variance, numbers / totals[TOTALS.index("exposure")]))
    bands = pd.DataFrame(by_band, columns=[*TOTALS, "variance", "number"])
    return rating._replace(table=table, bands=bands, importance=sums.importance, moments=moments, sums=sums)


def _against_largest(rating: TermRating) -> TermRating:
    base, effects = rating.term.largest(rating.table["exposure"].to_numpy()), rating.table["effect"]
    if base is None:
        return rating
    return rating.moved(float(effects[base]))._replace(
        table=rating.table.assign(effect=effects - effects[base]), base=base
    )


def with_origins(rating: Rating) -> Rating:
    """Numbers so far from 0 that the base rate and their relativities would overflow are measured from their middle."""
    if not (rating.is_relative and rating.family.has_intercept):
        return rating
    if not rating.has_rows and math.isnan(rating.base_rate):
        raise ValueError("No cell could hold the base rate, as a number is far from 0. Pass data=, to find its middle.")
    at_mean = {
        k: abs(term.table["effect"].iloc[0] * (term.moments.mean[0] - term.origin))
        for k, term in enumerate(rating.terms)
        if isinstance(term.term, NumberTerm) and term.moments is not None and len(term.bands)
    }
    if not _MAX_EFFECT / 2 <= sum(at_mean.values()) < np.inf:
        return rating
    moved = {k: _from_its_middle(rating.terms[k]) for k, effect in at_mean.items() if effect > 1}
    warn(
        f"{listing(term.term.name for term in moved.values())} is so far from 0 that no cell could hold the base "
        f"rate. The workbook has its effect from {', '.join(f'{term.origin:.15g}' for term in moved.values())} on, "
        "as its rule says. To choose that origin, subtract it in the formula.",
        DataWarning,
    )
    intercept = rating.intercept + sum(term.shift - rating.terms[k].shift for k, term in moved.items())
    return rating._replace(intercept=intercept, terms=[moved.get(k, term) for k, term in enumerate(rating.terms)])


def _from_its_middle(rating: TermRating) -> TermRating:
    assert rating.moments is not None
    mean, deviation = rating.moments
    origin = round(float(mean[0]), -math.floor(math.log10(deviation[0] if 0 < deviation[0] < np.inf else 1.0)))
    return rating.moved((origin - rating.origin) * rating.table["effect"].iloc[0])._replace(origin=origin)


def per_exposure(totals: pd.DataFrame) -> pd.DataFrame:
    """The totals, with the observed and the fitted as rates."""
    exposure = totals["exposure"].where(totals["exposure"] > 0)
    return totals.assign(observed=totals["observed"] / exposure, fitted=totals["fitted"] / exposure)


def _records(rated: TermRating) -> Iterator[tuple[Any, ...]]:
    """The term's rows of the rating table: levels, the `TOTALS`, effect and margin."""
    term, table = rated.term, rated.table
    totals, effects = table.reindex(columns=TOTALS, fill_value=0.0).to_numpy(), table["effect"].to_numpy()
    margins = table["margin"].to_numpy() if "margin" in table else np.full(len(table), np.nan)
    for levels, sums, members in term.rated(table["cluster"].to_numpy(), effects, totals, rated.base):
        # The band of merged levels must hold for each of them.
        yield levels, *sums, effects[members[0]], np.fmax.reduce(margins[members])
    if rated.sums is not None and rated.n_unlisted:
        effect = rated.if_unseen if math.isnan(rated.if_missing) else rated.if_missing
        effect = 0.0 if isinstance(term, NumberTerm) else effect
        yield other_level_name(term.levels), *rated.sums.unlisted, effect, np.nan


def rating_table(rating: Rating) -> pd.DataFrame:
    records = [(rated.term.name, *record) for rated in rating.terms for record in _records(rated)]
    columns = ["predictor", "levels", *TOTALS, "effect", "margin"]
    table = pd.DataFrame(records, columns=columns).astype({"rows": np.int64})
    table = per_exposure(table) if rating.has_rows else table.drop(columns=list(TOTALS))
    margins = table.pop("margin")
    table = table if rating.level is None else table.assign(**limits(table["effect"], margins))
    table = with_relativities(table) if rating.is_relative else table
    table.attrs.update(intercept=rating.intercept, base_rate=rating.base_rate)
    return table
