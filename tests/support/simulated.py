"""Seeded data, and every penalty at a setting that bites."""

import numpy as np
from scipy.special import expit

import lqa


def simulate(family="gaussian", n=80, p=6, seed=0, correlation=0.5):
    rng = np.random.default_rng(seed)
    z = rng.standard_normal((n, p))
    for j in range(1, p):
        z[:, j] = correlation * z[:, j - 1] + np.sqrt(1 - correlation**2) * z[:, j]
    z[:, 2::3] *= -1
    eta = z[:, :4] @ np.array([1.0, 1.0, -1.0, 0.5])[:p] / 2
    y = {
        "gaussian": lambda: 1 + 2 * eta + rng.standard_normal(n),
        "binomial": lambda: rng.binomial(1, expit(eta)),
        "poisson": lambda: rng.poisson(np.exp(1 + eta / 2)),
        "positive": lambda: rng.gamma(10, np.exp(1 + eta / 8) / 10),
    }[family]()
    return z * rng.uniform(0.5, 3, p) + rng.uniform(-2, 2, p), y.astype(float)


def standardized(x, weights=None):
    w = np.ones(len(x)) if weights is None else weights
    centred = x - np.average(x, axis=0, weights=w)
    return centred / np.sqrt(w @ centred**2)


def convex_penalties(p):
    return {
        "ridge": lqa.ridge(0.3),
        "lasso": lqa.lasso(0.4),
        "adaptive_lasso": lqa.adaptive_lasso(0.4, al_weights=np.linspace(0, 3, p)),
        "enet": lqa.enet(0.3, 0.1),
        "genet": lqa.genet(0.3, 0.7, 1.5),
        "bridge": lqa.bridge(0.15, 1.3),
        "steep_bridge": lqa.bridge(0.01, 3),
        "fused_lasso": lqa.fused_lasso(0.15, 0.25),
        "pure_fusion": lqa.fused_lasso(0, 0.6),
        "oscar": lqa.oscar(0.1, 5 / p, corrected=True),
        "penalreg": lqa.penalreg(0.05 / p),
        "icb": lqa.icb(0.3, 0.05 / p),
        "licb": lqa.licb(0.1, 0.2 / p, corrected=True),
        "r_licb": lqa.licb(0.1, 0.2 / p, corrected=False),
        "ao": lqa.ao(0.3 / p, 1.5, corrected=True),
        "r_ao": lqa.ao(0.3 / p, 1.2, corrected=False),
        "weighted_fusion": lqa.weighted_fusion(0.3, 0.1),
        "group_lasso": lqa.group_lasso(0.35, groups=np.arange(p) // 3),
    }


def all_penalties(p):
    return {**convex_penalties(p), "scad": lqa.scad(0.8), "mcp": lqa.mcp(0.8)}
