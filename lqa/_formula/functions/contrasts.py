"""C() and its contrasts, under R's names and formulaic's."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lqa._core.messages import check_count, listing, look_up, refuse_large_square
from lqa._core.types import Floats
from lqa._data.factors import Factor, level_label
from lqa._formula.functions.values import State, as_factor, labels_of, plain

MAX_CONTRASTED_LEVELS = 5_000
_FORMULAIC_NAMES = {"Treatment": "treatment", "Sum": "sum", "Helmert": "helmert", "Diff": "diff", "Poly": "poly"}

ContrastMatrix = tuple[Floats, tuple[str, ...]]  # level x column, and the columns' suffixes


def polynomial_contrasts(count: int) -> ContrastMatrix:
    """The eigenvectors of the polynomials' recurrence, which are orthonormal for any number of levels."""
    from scipy.linalg import eigh_tridiagonal

    k = np.arange(1.0, count)
    vectors = eigh_tridiagonal(np.zeros(count), k / 2 * np.sqrt((count**2 - k**2) / (4 * k**2 - 1)))[1]
    matrix = (vectors * np.sign(vectors[0]))[1:].T
    # Each is exactly odd or even, so that an odd one is 0 at a middle level.
    matrix = (matrix + matrix[::-1] * (-1) ** k) / 2
    return matrix, (".L", ".Q", ".C", *(f"^{power}" for power in range(4, count)))[: count - 1]


@dataclass(frozen=True)
class Contrasts:
    """Contrasts as they were written, to be made once the levels are known."""

    kind: str
    args: tuple[Any, ...] = ()
    keywords: tuple[tuple[str, Any], ...] = ()
    has_r_arguments: bool = True  # whether a first argument may be R's n
    how_many: int | None = None

    def coding(self, levels: tuple[str, ...], label: str) -> ContrastMatrix:
        refuse_large_square(
            f"The contrast matrix of {label}", len(levels), "Make it an unordered factor.", MAX_CONTRASTED_LEVELS
        )
        try:
            matrix, suffixes = self._coding(levels)
        except (TypeError, ValueError, KeyError, IndexError) as error:
            raise ValueError(
                f"Cannot make the contrasts of {label} for the levels {listing(levels)}: {error}"
            ) from error
        if len(matrix) != len(levels):
            raise ValueError(f"The contrasts of {label} have {len(matrix)} rows, but it has {len(levels)} levels.")
        return matrix[:, : self.how_many], suffixes[: self.how_many]

    def _coding(self, levels: tuple[str, ...]) -> ContrastMatrix:
        args, keywords, count = list(self.args), dict(self.keywords), len(levels)
        n = keywords.pop("n", None)
        if args and self.has_r_arguments and (args[0] == count if np.isscalar(args[0]) else self.kind != "poly"):
            n = args.pop(0)
        if n is not None and (n if np.isscalar(n) else len(n)) != count:
            raise ValueError(f"they are for {n} levels")
        if self.kind == "poly" and not args and not keywords:
            return polynomial_contrasts(count)
        names = (
            levels if n is None or self.kind == "helmert" else labels_of(range(1, count + 1) if np.isscalar(n) else n)
        )
        if n is not None and self.kind in ("treatment", "SAS"):
            base = args.pop(0) if args else keywords.pop("base", 1 if self.kind == "treatment" else count)
            if args or keywords or base not in range(1, count + 1):
                raise ValueError(f"they take only base, a position from 1 to {count}")
            keywords["base"] = names[int(base) - 1]
        return _formulaic_coding(self._formulaic(args, keywords), names)

    def _formulaic(self, args: list[Any], keywords: dict[str, Any]) -> Any:
        from formulaic.transforms import TRANSFORMS  # slow to import

        return args[0] if self.kind == "given" else getattr(TRANSFORMS["contr"], self.kind)(*args, **keywords)


def _formulaic_coding(contrasts: Any, levels: tuple[str, ...]) -> ContrastMatrix:
    if isinstance(getattr(contrasts, "base", None), int | float | str):
        contrasts = replace(contrasts, base=level_label(contrasts.base))
    coding = contrasts.get_coding_matrix(list(levels), reduced_rank=True)
    return coding.to_numpy(dtype=float), tuple(map(str, coding.columns))


def _constructor(kind: str, has_r_arguments: bool) -> Callable[..., Contrasts]:
    return lambda *args, **keywords: Contrasts(kind, args, tuple(keywords.items()), has_r_arguments)


CONTRASTS = {
    **{f"contr.{kind}": _constructor(kind, True) for kind in ("treatment", "SAS", "sum", "helmert", "poly")},
    **{f"contr.{kind}": _constructor(kind, False) for kind in ("diff", "custom")},
    **{name: _constructor(kind, False) for name, kind in _FORMULAIC_NAMES.items()},
}


def categorical(
    x: Any,
    contr: Any = None,
    how_many: Any = None,
    *,
    contrasts: Any = None,
    levels: Any = None,
    base: Any = None,
    state: State,
) -> Factor:
    """The function C(). In prediction it is given `x` alone."""
    made = as_factor(x)
    contr = contrasts if contr is None else contr
    if how_many is not None and not np.isscalar(how_many):
        levels, how_many = how_many, None  # formulaic's third argument
    listed = state.setdefault("levels", None if levels is None else labels_of(levels))
    made = made if listed is None else made.with_levels(tuple(listed))
    if contr is None and (base is not None or how_many is not None):
        contr = "contr.poly" if made.ordered and base is None else "contr.treatment"
    if contr is None:
        return made
    chosen = _as_contrasts(look_up("contrasts", contr, CONTRASTS) if isinstance(contr, str) else contr)
    if base is not None:
        # As in R, a number is a position, and the columns are then numbered too.
        given = (("base", base),) if isinstance(base, str) else (("n", len(made.used_levels())), ("base", base))
        chosen = replace(chosen, keywords=chosen.keywords + given)
    return replace(made, contrasts=replace(chosen, how_many=how_many and check_count("how.many", how_many)))


def _as_contrasts(given: Any) -> Contrasts:
    given = given() if callable(given) else given
    if isinstance(given, Contrasts):
        return given
    if hasattr(given, "get_coding_matrix"):
        return Contrasts("given", (given,), has_r_arguments=False)
    matrix = given if isinstance(given, dict) else np.asarray(plain(given), dtype=float).reshape(len(given), -1)
    names = (("names", list(given.names)),) if hasattr(given, "names") else ()
    return Contrasts("custom", (matrix,), names, has_r_arguments=False)
