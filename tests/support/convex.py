"""The objectives written out in cvxpy, apart from the package's own statement of them."""

import warnings

import cvxpy as cp
import numpy as np


def half_deviance(family, y, eta, w):
    """Half the deviance, up to a constant for binomial and poisson."""
    if family == "gaussian":
        return w @ cp.square(y - eta) / 2
    if family == "binomial":
        return w @ (cp.logistic(eta) - cp.multiply(y, eta))
    return w @ (cp.exp(eta) - cp.multiply(y, eta) + y * np.log(np.maximum(y, 1e-300)) - y)


def penalty_expression(name, parameters, b, rho):
    p, values = b.size, np.ravel(parameters.lambda_)
    first, last = values[0], values[-1]
    i, j = np.triu_indices(p, 1)
    r, size = rho[i, j], cp.abs(b)
    shared = np.abs(rho).sum(axis=1) - 1

    def tutz_ulbricht():
        return (cp.square(b[i] - b[j]) @ (1 / (1 - r)) + cp.square(b[i] + b[j]) @ (1 / (1 + r))) / 2

    def licb(second):
        return cp.abs(b[i] - b[j]) @ (1 / (1 - r)) + cp.abs(second) @ (1 / (1 + r))

    return {
        "ridge": lambda: first / 2 * cp.sum_squares(b),
        "lasso": lambda: first * cp.sum(size),
        "adaptive_lasso": lambda: first * parameters.al_weights @ size,
        "enet": lambda: first * cp.sum(size) + last / 2 * cp.sum_squares(b),
        "genet": lambda: first * cp.sum(values[1] * size + (1 - values[1]) * size**last),
        "bridge": lambda: first * cp.sum(size**last),
        "fused_lasso": lambda: first * cp.sum(size) + last * cp.norm1(cp.diff(b)),
        "oscar": lambda: first * (cp.sum(size) + last * cp.sum(cp.maximum(size[i], size[j]))),
        "penalreg": lambda: 2 * first * tutz_ulbricht(),
        "icb": lambda: first * cp.sum(size) + last * tutz_ulbricht(),
        "licb": lambda: first * cp.sum(size) + last * licb(b[i] - b[j] if name == "r_licb" else b[i] + b[j]),
        "ao": lambda: first * (p - 1 - shared) @ size + (1 if name == "r_ao" else first) * shared @ size**last,
        "weighted_fusion": lambda: (
            first * cp.sum(size)
            + values[1] / 2 * cp.square(b[i] - cp.multiply(np.sign(r), b[j])) @ (np.abs(r) ** last / (1 - np.abs(r)))
        ),
        "group_lasso": lambda: first * sum(np.sqrt(b[k : k + 3].size) * cp.norm2(b[k : k + 3]) for k in range(0, p, 3)),
    }[parameters.penalty]()


def assert_no_higher(objective, variable, ours, tolerance=1e-7, constraints=()):
    """Our point is as good as cvxpy's, and cvxpy got close enough for that to mean something."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cp.Problem(cp.Minimize(objective), list(constraints)).solve(cp.CLARABEL)
    theirs = objective.value
    variable.value = np.asarray(ours)
    assert theirs * (1 - 1e-4) <= objective.value <= theirs * (1 + tolerance)
