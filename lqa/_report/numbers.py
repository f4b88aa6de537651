"""Numbers and tables laid out as R prints them."""

import html
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.messages import listing

LINE_WIDTH = 80


def format_together(values: Iterable[float], digits: int = 7) -> list[str]:
    """As in R's format(), all values get one notation and width, which shows each to `digits` significant digits."""
    numbers = [float(value) + 0.0 for value in values]
    decimals = most_digits = 0
    for value in filter(math.isfinite, numbers):
        mantissa, exponent = f"{abs(value):.{digits - 1}e}".split("e")
        needed = max(len(mantissa.replace(".", "").rstrip("0")), 1)
        decimals, most_digits = max(decimals, needed - 1 - int(exponent)), max(most_digits, needed)
    special = {"nan": "NaN", "inf": "Inf", "-inf": "-Inf"}
    fixed, scientific = (
        [special.get(str(value)) or format(value, notation) for value in numbers]
        for notation in (f".{decimals}f", f".{max(most_digits - 1, 0)}e")
    )
    shown = fixed if _widest(fixed) <= _widest(scientific) else scientific
    return _right_aligned(shown)


def _widest(texts: Iterable[str]) -> int:
    return max(map(len, texts), default=0)


def _right_aligned(texts: Sequence[str]) -> list[str]:
    width = _widest(texts)
    return [text.rjust(width) for text in texts]


def number(value: float, digits: int = 7) -> str:
    return format_together([value], digits)[0]


def flag(value: bool) -> str:
    return "TRUE" if value else "FALSE"


def rounded_label(value: float, decimals: int) -> str:
    """A value rounded for a label, but never to a misleading 0."""
    return number(round(value, decimals) or float(f"{value:.{max(decimals, 1)}g}"), 15)


def named_vector(names: Sequence[str], values: Iterable[float], digits: int, spacing: int = 2) -> str:
    """The names stand above their values, wrapped to the line."""
    texts = format_together(values, digits)
    width = max(_widest(names), _widest(texts))
    per_line = max(1, LINE_WIDTH // (width + spacing))
    return "\n".join(
        "".join(text.rjust(width) + " " * spacing for text in row[start : start + per_line])
        for start in range(0, len(texts), per_line)
        for row in (names, texts)
    )


def table(row_names: Sequence[str], columns: Iterable[tuple[str, Sequence[str]]]) -> str:
    """A matrix, in blocks of as many columns as fit the line."""
    width = _widest(row_names)
    labels = [name.ljust(width) for name in ("", *row_names)]
    blocks = [list(labels)]
    for heading, cells in columns:
        column = _right_aligned([heading, *cells])
        if len(blocks[-1][0]) > width and len(blocks[-1][0]) + 1 + len(column[0]) > LINE_WIDTH:
            blocks.append(list(labels))
        blocks[-1] = [f"{line} {cell}" for line, cell in zip(blocks[-1], column, strict=True)]
    return "\n".join(line for block in blocks for line in block)


def quantiles(residuals: Any) -> str:
    five = np.nanquantile(np.asarray(residuals), [0, 0.25, 0.5, 0.75, 1])
    largest = np.abs(five).max()
    decimals = max(0, round(5 - math.log10(largest))) if 0 < largest < np.inf else 5
    return named_vector(["Min", "1Q", "Median", "3Q", "Max"], five.round(decimals), 4)


def dropped_rows(count: int, variables: Sequence[str]) -> list[str]:
    if not count:
        return []
    return [f"  ({count} observation{'s' * (count != 1)} deleted due to missingness) in {listing(variables)}"]


def as_html(title: str, facts: dict[str, Any], frame: pd.DataFrame) -> str:
    """A notebook view. Names stay text: they are escaped, and the classes keep MathJax off dollar signs."""
    shown = (f"{name}: {number(value, 5) if isinstance(value, float) else value}" for name, value in facts.items())
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><code>{html.escape(title)}</code></p>'
        f"<p>{' &middot; '.join(map(html.escape, shown))}</p>"
        f"{frame.to_html(index=False, border=0, max_rows=60, float_format=lambda value: number(value, 5))}</div>"
    )
