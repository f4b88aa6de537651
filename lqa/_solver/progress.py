"""When Newton's method should stop, read from its residuals."""

import math

import numpy as np

# A residual that round-off keeps above the tolerance still counts as converged below this.
ROUND_OFF_RESIDUAL = 1e-7
# A step stalls unless it leaves less than this share of the best residual so far.
_STALL_SHARE = 0.9
# The descent is stuck after so many stalls: few where round-off explains them, and many elsewhere.
_MAX_STALLS_NEAR, _MAX_STALLS_FAR = 4, 50
# On an exponential tail each step leaves 1/e of the residual, to within this.
_TAIL_MARGIN = 0.01


class Progress:
    def __init__(self) -> None:
        self.residual = self._best = self._lowest = np.inf
        self.contraction: float | None = None  # the share of the residual that the last step left
        self._stalls = 0

    def note(self, residual: float, value: float) -> None:
        """Record the residual and the loss's value, before each step."""
        self.contraction = None if self.residual == np.inf else residual / self.residual
        # Far out on an exponential tail the residual can grow while the fit still improves.
        fit_improves = value < _STALL_SHARE * self._lowest and residual > ROUND_OFF_RESIDUAL
        self._stalls = 0 if residual < _STALL_SHARE * self._best or fit_improves else self._stalls + 1
        self.residual, self._best, self._lowest = residual, min(self._best, residual), min(self._lowest, abs(value))

    def give_up(self) -> None:
        self._stalls = _MAX_STALLS_FAR

    @property
    def is_stuck(self) -> bool:
        return self._stalls >= (_MAX_STALLS_NEAR if self.residual < ROUND_OFF_RESIDUAL else _MAX_STALLS_FAR)

    @property
    def is_on_tail(self) -> bool:
        return self.contraction is not None and abs(self.contraction - 1 / math.e) < _TAIL_MARGIN

    def has_converged(self, tolerance: float) -> bool:
        return self.residual <= tolerance or (self.is_stuck and self.residual < ROUND_OFF_RESIDUAL)
