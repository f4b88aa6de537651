"""A motor tariff, from policies to a rating table and saved models.

    python vignettes/motor_tariff.py [belgian.csv.gz or its folder] [--figures folder]

The Belgian policies of 1997 are `beMTPL97` in the R package CASdatasets (Dutang and Charpentier, GPL),
and are not shipped here. Name them or set LQA_DATA_DIR. Without them, this runs on simulated policies.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd

from lqa import Gamma, load, lqa, ridge
from lqa.smurf import glmsmurf

RATING_FACTORS = (
    'p(ageph, pen="flasso", bins=30) + p(bm, pen="flasso", bins=bonus_malus_edges, monotone="increasing")'
    ' + p(power, pen="flasso", bins=20) + p(agec, pen="flasso", bins=12) + p(coverage, pen="gflasso")'
    ' + p(fuel, pen="gflasso") + p(sex, pen="gflasso") + p(use, pen="gflasso")'
)
PLAIN = "ageph + bm + power + agec + coverage + fuel + sex + use"
bonus_malus_edges = [-1, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 14, 16, 22]


def simulated_policies(n: int = 60_000) -> pd.DataFrame:
    rng = np.random.default_rng(1997)
    kinds = {"coverage": ["TPL", "TPL+", "TPL++"], "fuel": ["diesel", "gasoline"], "sex": ["female", "male"]}
    policies = pd.DataFrame({name: rng.choice(levels, n) for name, levels in kinds.items()}).assign(
        use=rng.choice(["private", "work"], n, p=[0.95, 0.05]),
        ageph=np.minimum(18 + rng.gamma(4, 7, n).astype(int), 95),
        bm=np.minimum(rng.geometric(0.22, n) - 1, 22),
        power=rng.gamma(9, 6, n).astype(int) + 10,
        agec=rng.poisson(7, n),
        expo=np.minimum(rng.uniform(0.1, 4, n), 1),
    )
    risk = 0.7 * (policies["ageph"] < 27) + 0.3 * (policies["power"] > 70) + 0.06 * policies["bm"]
    policies["nclaims"] = rng.poisson(policies["expo"] * np.exp(-2.4 + risk + 0.2 * (policies["fuel"] == "diesel")))
    return policies.assign(amount=rng.gamma(policies["nclaims"], 1200 + 500 * (policies["coverage"] == "TPL++")))


def with_claims(policies: pd.DataFrame) -> pd.DataFrame:
    """Large losses are capped, as they would be priced apart."""
    claims = policies[(policies["nclaims"] > 0) & (policies["amount"] > 0)]
    return claims.assign(severity=np.minimum(claims["amount"] / claims["nclaims"], 20_000))


def deviance(y: pd.Series, mean: np.ndarray, is_count: bool, weights: pd.Series | float = 1.0) -> float:
    log_ratio = np.log(np.where(y > 0, y / mean, 1))
    return float(2 * np.sum(weights * (y * log_ratio - y + mean if is_count else y / mean - 1 - log_ratio)))


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
folder = os.environ.get("LQA_DATA_DIR") or os.environ.get("LQA_RENT_DIR") or None
parser.add_argument("data", nargs="?", type=Path, default=folder)
parser.add_argument("--figures", type=Path, default=Path("figures"))
arguments = parser.parse_args()
arguments.figures.mkdir(parents=True, exist_ok=True)
if arguments.data is None:
    print("No policies were named (give a path, or set LQA_DATA_DIR), so these are simulated.")
    policies = simulated_policies()
else:
    policies = pd.read_csv(arguments.data / "belgian.csv.gz" if arguments.data.is_dir() else arguments.data)

held_out = policies.sample(frac=0.25, random_state=0)
training = policies.drop(held_out.index)
claims, held_out_claims = with_claims(training), with_claims(held_out)

tuning = {"lambda_": "cv.dev", "pen_weights": "glm.stand", "control": {"lambda_length": 30}, "random_state": 0}
frequency = glmsmurf(f"nclaims ~ {RATING_FACTORS} + offset(log(expo))", "poisson", training, **tuning)
severity = glmsmurf(f"severity ~ {RATING_FACTORS}", Gamma("log"), claims, weights="nclaims", **tuning)
for name, fit in (("frequency", frequency), ("severity", severity)):
    print(f"\nClaim {name}\n{fit.rating_table().round(3).to_string(index=False)}")
    fit.plot_effects().savefig(arguments.figures / f"tariff_{name}.png", dpi=100)
    fit.save(arguments.figures / f"{name}.json")

plain_frequency = lqa(f"nclaims ~ {PLAIN} + offset(log(expo))", training, family="poisson", penalty=ridge(0))
plain_severity = lqa(f"severity ~ {PLAIN}", claims, weights="nclaims", family=Gamma("log"), penalty=ridge(0))
models = {"tariff": (frequency, severity), "plain GLM": (plain_frequency, plain_severity)}
counts, sizes = held_out["nclaims"], held_out_claims["severity"]
deviances = pd.DataFrame(
    {
        name: {
            "frequency": deviance(counts, how_often.predict(held_out, type="response"), True),
            "severity": deviance(
                sizes, how_much.predict(held_out_claims, type="response"), False, held_out_claims["nclaims"]
            ),
        }
        for name, (how_often, how_much) in models.items()
    }
)
print(f"\nDeviance on {len(held_out):,} held-out policies\n{deviances.round(1)}")

# Pricing needs only the saved files.
applicants = held_out.head(3).assign(expo=1.0)
how_often, how_much = (load(arguments.figures / f"{name}.json") for name in ("frequency", "severity"))
premium = how_often.predict(applicants, type="response") * how_much.predict(applicants, type="response")
print(f"\n{applicants[['ageph', 'bm', 'power', 'agec', 'coverage', 'fuel']].assign(premium=np.round(premium, 2))}")
