"""A model matrix of numbers and factor codes. It has the few methods of a SciPy sparse matrix that we use."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lqa._core import linalg
from lqa._core.cached import cached_property
from lqa._core.codes import looked_up, totals_by_code
from lqa._core.messages import refuse_large_matrix
from lqa._core.types import Bools, Floats, Ints

# A code of -1 is a row in none of the columns.
MISSING = -2


class Part(NamedTuple):
    """The columns of one term.

    Without codes they are `values`. With codes, row i has a 1 in column codes[i]; or, with values too,
    values[i, j] in column codes[i] + steps[j].
    """

    width: int
    codes: Ints | None = None
    values: Floats | None = None
    steps: tuple[int, ...] = (0,)

    def take(self, rows: Any) -> "Part":
        codes, values = (None if each is None else each[rows] for each in (self.codes, self.values))
        return Part(self.width, codes, values, self.steps)

    def slots(self) -> Iterator[tuple[Ints, Floats | None]]:
        """Each row's column and value (None for 1) in a part with codes, as often as a row has entries."""
        assert self.codes is not None
        for j, step in enumerate(self.steps):
            columns = np.where(self.codes < 0, self.codes, self.codes + step) if step else self.codes
            yield columns, None if self.values is None else self.values[:, j]

    def times(self, b: Floats) -> Any:
        if self.codes is None:
            assert self.values is not None
            return linalg.times(self.values, b)
        padded = np.append(b, (np.nan, 0.0))
        if self.values is None:
            return looked_up(padded, self.codes)
        return sum(looked_up(padded, columns) * values for columns, values in self.slots())

    def sums(self, by_row: Floats, power: int = 1) -> Floats:
        """Each column to this power, times `by_row`."""
        if self.codes is None:
            assert self.values is not None
            return linalg.times((self.values if power == 1 else self.values**power).T, by_row)
        total = np.zeros(self.width)
        for columns, values in self.slots():
            total += totals_by_code(columns, self.width, by_row if values is None else by_row * values**power)
        return total


@dataclass(frozen=True, eq=False)
class CodedMatrix:
    parts: tuple[Part, ...]
    n_rows: int

    @cached_property
    def spans(self) -> list[slice]:
        ends = np.cumsum([0, *(part.width for part in self.parts)]).tolist()
        return [slice(*ends[k : k + 2]) for k in range(len(self.parts))]

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_rows, self.spans[-1].stop if self.parts else 0

    @property
    def has_codes(self) -> list[bool]:
        """Whether each term is held as codes."""
        return [part.codes is not None for part in self.parts]

    @property
    def entries_per_row(self) -> int:
        return sum(part.width if part.codes is None else len(part.steps) for part in self.parts)

    @property
    def size(self) -> int:
        """The number of stored entries."""
        return self.n_rows * self.entries_per_row

    def __getitem__(self, rows: Ints | slice) -> "CodedMatrix":
        count = len(range(self.n_rows)[rows] if isinstance(rows, slice) else rows)
        return CodedMatrix(tuple(part.take(rows) for part in self.parts), count)

    def __matmul__(self, b: Floats) -> Floats:
        total = np.zeros(self.n_rows)
        for part, span in zip(self.parts, self.spans, strict=True):
            total += part.times(b[span])
        return total

    def times_each(self, chosen: Ints, coefficients: Floats) -> Floats:
        """A row of products for each row of coefficients of the `chosen` columns. No value may be missing."""
        by_column, total = np.zeros((self.shape[1], len(coefficients))), np.zeros((self.n_rows, len(coefficients)))
        by_column[chosen] = coefficients.T
        for part, span in zip(self.parts, self.spans, strict=True):
            if part.codes is not None and by_column[span].any():
                padded = np.vstack((by_column[span], np.zeros(len(coefficients))))
                for columns, values in part.slots():
                    total += padded.take(columns, axis=0) * (1.0 if values is None else values[:, None])
        numbers, is_number = self._numbers
        return linalg.product(by_column[is_number].T, numbers.T) + total.T

    @cached_property
    def _numbers(self) -> tuple[Floats, Bools]:
        """The parts without codes side by side, and which columns they are."""
        blocks = [part.values for part in self.parts if part.codes is None and part.values is not None]
        is_number = np.repeat([part.codes is None for part in self.parts], [part.width for part in self.parts])
        return np.hstack([np.zeros((self.n_rows, 0)), *blocks]), is_number.astype(bool)

    def sums(self, by_row: Floats, power: int = 1) -> Floats:
        return np.concatenate([np.zeros(0), *(part.sums(by_row, power) for part in self.parts)])

    def write(self, out: Floats) -> None:
        """Write the matrix into an array of zeros."""
        for part, span in zip(self.parts, self.spans, strict=True):
            if part.codes is None:
                out[:, span] = part.values
                continue
            for columns, values in part.slots():
                rows = np.flatnonzero(columns >= 0)
                out[:, span][rows, columns[rows]] = 1.0 if values is None else values[rows]

    def toarray(self) -> Floats:
        refuse_large_matrix(*self.shape)
        out = np.zeros(self.shape, order="F")
        self.write(out)
        return out

    def tocsc(self) -> sparse.csc_matrix:
        blocks = [sparse.csc_matrix((self.n_rows, 0))]
        for part in self.parts:
            if part.codes is None:
                blocks.append(sparse.csc_matrix(part.values))
                continue
            rows, block = np.flatnonzero(part.codes >= 0), sparse.csc_matrix((self.n_rows, part.width))
            for columns, values in part.slots():
                entries = np.ones(len(rows)) if values is None else values[rows]
                block += sparse.csc_matrix((entries, (rows, columns[rows])), block.shape)
            blocks.append(block)
        return sparse.hstack(blocks, "csc")
