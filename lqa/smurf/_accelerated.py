"""R's SMuRF iteration: accelerated proximal gradient with backtracking and restarts."""

from typing import NamedTuple

import numpy as np

from lqa._core.types import Floats
from lqa._solver.blocks import Blocks
from lqa._solver.objective import Objective
from lqa._solver.proximal import Proximal
from lqa.smurf._control import SmurfControl

_SMALLEST_STEP = 1e-14


class Run(NamedTuple):
    b: Floats
    iterations: int
    converged: bool
    final_step: float | None = None


def accelerated_descent(loss: Objective, blocks: Blocks, start: Floats, step: float, control: SmurfControl) -> Run:
    """Minimize deviance/2 + blocks. R divides both by the rows, and `step` is on that scale."""
    proximal, n = Proximal(blocks), loss.n_rows
    b = theta = start
    objective, momentum, has_restarted = loss.evaluate(b).value + blocks.value(b), 1.0, False
    for iteration in range(1, control.maxiter + 1):
        point = loss.evaluate(theta)
        if point.value == np.inf:
            theta, point = b, loss.evaluate(b)
        while True:
            new = proximal(theta - step / n * point.gradient, np.full(len(b), n / step))
            move, value = new - theta, loss.evaluate(new).value
            if value <= (point.value + point.gradient @ move + n * (move @ move) / (2 * step)) * (1 + 1e-15):
                break
            step *= control.tau
            if step < _SMALLEST_STEP:
                return Run(b, iteration, False, step)
        value += blocks.value(new)
        if value > objective * (1 + control.epsilon):
            if has_restarted:
                return Run(b, iteration, False, step)
            theta, momentum, has_restarted = b, 1.0, True
            continue
        previous, momentum, has_restarted = momentum, (1 + np.sqrt(1 + 4 * momentum**2)) / 2, False
        theta, b = new + (previous - 1) / momentum * (new - b), new
        if abs(objective - value) <= control.epsilon * abs(objective):
            return Run(b, iteration, True, step)
        objective = value
    return Run(b, control.maxiter, False, step)
