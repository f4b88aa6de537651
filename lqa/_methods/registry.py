"""Fitting methods by name."""

from collections.abc import Iterable
from typing import Any, TypeVar

from lqa._core.distributed import refuse_distributed
from lqa._core.messages import choose, reject_unknown_keywords
from lqa._families.rules import FamilyRules
from lqa._methods.control import Control
from lqa._methods.exact import Exact
from lqa._methods.faithful import LQA, BlockBoosting, ForwardBoosting, Garrote
from lqa._methods.method import Method, keywords_of
from lqa._methods.users import UsersMethod
from lqa._penalties.custom import accepted_keywords

F = TypeVar("F")

DEFAULT_METHOD = "lqa_update2"
_METHODS: dict[str, Any] = {
    DEFAULT_METHOD: LQA,
    "GBlockBoost": BlockBoosting,
    "ForwardBoost": ForwardBoosting,
    "nng_update": Garrote,
    "exact": Exact,
}
_PUBLIC_FUNCTIONS: list[Any] = []


def built_in(function: F) -> F:
    """Mark the public function of one of our methods, so that `method=` can take it for its name."""
    _PUBLIC_FUNCTIONS.append(function)
    return function


def _for_family(method: Any, family: FamilyRules | None) -> Any:
    """R's iteration is Fisher scoring. Without that there are no iterates to follow, and the default is exact."""
    return "exact" if method == DEFAULT_METHOD and family is not None and family.scoring is None else method


def as_method(
    method: Any, options: dict[str, Any], other_keywords: Iterable[str] = (), family: FamilyRules | None = None
) -> Method:
    """`other_keywords` are those that the caller took itself; they serve to suggest a spelling."""
    if any(method is function for function in _PUBLIC_FUNCTIONS):
        method = method.__name__
    if callable(method):
        made: Method = UsersMethod(method, options)
        valid = accepted_keywords(method, [*options, *keywords_of(method)])
    else:
        name = _for_family(choose("method", method, _METHODS), family)
        made, valid = _METHODS[name](name, options), _METHODS[name].option_names
    if not all(option in valid for option in options):
        choices = [*valid, *other_keywords, *Control.__annotations__]
        reject_unknown_keywords(f"The fit with method {made.name}", options, choices)
    return made


def refuse_distributed_unless_exact(method: Any, *data: Any, family: FamilyRules | None = None) -> None:
    """Refuse a distributed frame for any other method, before a row is read."""
    name = _for_family(getattr(method, "__name__", method), family)
    if callable(method) or name != "exact":
        what = f"LQA, the default method {name!r}," if name == DEFAULT_METHOD else f"The method {name!r}"
        refuse_distributed(what, *data, remedy="Use method='exact'.")
