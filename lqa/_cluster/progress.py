"""A bar that counts the passes of one public call over a distributed frame."""

import functools
from contextvars import ContextVar
from typing import Any, cast

from lqa._core.messages import QUIET_SECONDS, F, wants_progress


class Passes:
    """The number of passes is not known in advance, so the bar has no end. It opens with the first."""

    def __init__(self, progress: bool | None) -> None:
        self.progress = progress
        self._bar: Any = None

    def show(self, done: int, total: int) -> None:
        """Show that `done` of the `total` partitions of this pass are done."""
        if self._bar is None and wants_progress(self.progress):
            from tqdm import tqdm

            shape = "passes over the rows: {n} [{elapsed}{postfix}]"
            delay = 0 if self.progress else QUIET_SECONDS
            self._bar = tqdm(bar_format=shape, leave=False, delay=delay, miniters=0)
        if self._bar is not None:
            self._bar.set_postfix_str(f"{done}/{total} partitions", refresh=False)
            self._bar.update(done == total)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


_PASSES: ContextVar[Passes | None] = ContextVar("passes", default=None)


def show_pass(done: int, total: int) -> None:
    if passes := _PASSES.get():
        passes.show(done, total)


def showing_passes(function: F) -> F:
    """Give a public function the bar, which follows its keyword `progress` if it has one."""

    @functools.wraps(function)
    def shown(*args: Any, **keywords: Any) -> Any:
        passes = Passes(keywords.get("progress"))
        token = _PASSES.set(passes)
        try:
            return function(*args, **keywords)
        finally:
            _PASSES.reset(token)
            passes.close()

    return cast(F, shown)
