"""Times a lasso or group lasso path in adelie, in an environment of its own. See peer_paths.py for the files."""

import statistics
import sys
import timeit
from pathlib import Path

import adelie
import numpy as np

folder, family, n = Path(sys.argv[1]), sys.argv[2], int(sys.argv[3])
x = np.fromfile(folder / "x").reshape(n, -1, order="F")
y, lambdas = np.fromfile(folder / "y"), np.fromfile(folder / "lambda")
groups = np.arange(0, x.shape[1], int(sys.argv[5]))
grid = {"lmda_path": lambdas} if len(lambdas) else {"min_ratio": 0.01}


def run() -> np.ndarray:
    mean, deviation = x.mean(axis=0), x.std(axis=0)
    glm = getattr(adelie.glm, family)(y)
    state = adelie.grpnet((x - mean) / deviation, glm, groups=groups, early_exit=False, progress_bar=False, **grid)
    slopes = state.betas.toarray() / deviation
    return np.column_stack((state.intercepts - slopes @ mean, slopes))


coefficients = run()
np.append(statistics.median(timeit.repeat(run, number=1, repeat=5)), coefficients).tofile(folder / "result")
