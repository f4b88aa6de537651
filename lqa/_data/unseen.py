"""Signs that the levels which training lacked are not really new, and so would be priced wrongly."""

import contextlib
import decimal
import math
import re

import pandas as pd

from lqa._core.messages import DataWarning, listing, warn
from lqa._data.factors import Factor
from lqa._data.misreadings import as_seen

# Any book drifts, so this share of the rows, and fewer than this count, may always have new levels.
_DRIFT, _FEW_ROWS = 0.05, 10
_EXAMPLES = 3
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:|$)")


def _whatever_the_spelling(level: str) -> str | decimal.Decimal | pd.Timestamp:
    """The key is the same for " Diesel" and "diesel", for "01", "1.0" and "True", and for any text of one time."""
    if _ISO_DAY.match(level):
        with contextlib.suppress(ValueError):
            time = pd.Timestamp(level)
            return time if time.tz is None else time.tz_convert(None)
    text = as_seen(level).replace(" ", "")
    text = {"false": "0", "true": "1"}.get(text, text)
    with contextlib.suppress(decimal.InvalidOperation):
        if (number := decimal.Decimal(text)).is_finite():
            return number
    return text


def respellings(unseen: Factor, levels: tuple[str, ...]) -> dict[str, str]:
    """The training level that each unseen one looks like, if any does."""
    known = {_whatever_the_spelling(level): level for level in levels}
    return {level: known[key] for level in unseen.levels if (key := _whatever_the_spelling(level)) in known}


def are_too_many(unseen: Factor, n_levels: int, n_training_rows: int) -> bool:
    """By Good and Turing, new rows have new levels about as often as training rows are alone in theirs.

    The number of levels bounds that count, and a saved model knows it too.
    """
    count, expected = unseen.counts.sum(), len(unseen) * n_levels / n_training_rows
    return bool(count >= _FEW_ROWS and count > expected + 3 * math.sqrt(expected) + _DRIFT * len(unseen))


def warn_of_respellings(label: str, found: dict[str, str]) -> None:
    examples = ", ".join(f"{new!r} for {old!r}" for new, old in list(found.items())[:_EXAMPLES])
    warn(
        f"{label!r} has levels that were spelt otherwise in training: {examples}"
        f"{f' and {len(found) - _EXAMPLES} more' * (len(found) > _EXAMPLES)}. They count as unseen, and do not get "
        "those levels' effects. Spell them as in training, and read codes as text.",
        DataWarning,
    )


def warn_of_many_unseen(label: str, unseen: Factor, levels: tuple[str, ...]) -> None:
    warn(
        f"{label!r} has far more unseen levels than training makes likely: {unseen.counts.sum()} of {len(unseen)} rows "
        f"have {listing(unseen.levels, _EXAMPLES)}, and get the effect 0. Recode them to those of training, such as "
        f"{listing(levels[:_EXAMPLES])}; or pass unseen='reference' if they are really new.",
        DataWarning,
    )
