"""When Newton's method should stop, read from its residuals."""

import math

import numpy as np

# A residual that round-off keeps above the tolerance still counts as converged below this.
ROUND_OFF_RESIDUAL = 1e-7
# A step is idle unless it leaves less than this share of the best residual so far.
_IDLE_SHARE = 0.9
# The descent is stuck after so many idle steps: few where round-off explains them, and many elsewhere.
_MAX_IDLE_NEAR, _MAX_IDLE_FAR = 4, 50
# On an exponential tail each step leaves 1/e of the residual, to within this.
_TAIL_MARGIN = 0.01


class Progress:
    def __init__(self) -> None:
        self.residual = self._best = self._lowest = np.inf
        self.contraction: float | None = None  # the share of the residual that the last step left
        self._idle_steps = 0

    def note(self, residual: float, value: float) -> None:
        """Before each step: the residual, and the loss's value."""
        self.contraction = None if self.residual == np.inf else residual / self.residual
        # Far out on an exponential tail the residual can grow while the fit still improves.
        fit_improves = value < _IDLE_SHARE * self._lowest and residual > ROUND_OFF_RESIDUAL
        self._idle_steps = 0 if residual < _IDLE_SHARE * self._best or fit_improves else self._idle_steps + 1
        self.residual, self._best, self._lowest = residual, min(self._best, residual), min(self._lowest, abs(value))

    def give_up(self) -> None:
        self._idle_steps = _MAX_IDLE_FAR

    @property
    def is_stuck(self) -> bool:
        return self._idle_steps >= (_MAX_IDLE_NEAR if self.residual < ROUND_OFF_RESIDUAL else _MAX_IDLE_FAR)

    @property
    def is_on_tail(self) -> bool:
        return self.contraction is not None and abs(self.contraction - 1 / math.e) < _TAIL_MARGIN

    def has_converged(self, tolerance: float) -> bool:
        return self.residual <= tolerance or (self.is_stuck and self.residual < ROUND_OFF_RESIDUAL)
