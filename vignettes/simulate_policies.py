"""Write policies.csv, the simulated motor policies of the manual: python vignettes/simulate_policies.py

Young drivers, powerful cars and the cities claim more, and so does a higher bonus-malus level. Fuel has no effect.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from lqa import RRandom

REGIONS = {"capital": 0.4, "city": 0.4, "coast": 0.0, "hills": -0.3, "plain": 0.0, "towns": 0.0}


def simulate(n: int = 20_000) -> pd.DataFrame:
    rng = RRandom(2)  # unlike NumPy's, its draws never change
    policies = pd.DataFrame(
        {
            "age": np.round(18 + 31 * (rng.runif(n) + rng.runif(n) ** 2)).astype(int),
            "power": np.round(np.exp(rng.rnorm(n, 4.2, 0.3))).astype(int),
            "bonus": rng.rbinom(n, 6, 0.25),
            "region": np.array(list(REGIONS))[rng.sample(len(REGIONS), n, replace=True)],
            "fuel": np.where(rng.runif(n) < 0.4, "diesel", "petrol"),
            "years": np.minimum(rng.runif(n, 0.1, 3), 1).round(2),
        }
    )
    risk = 0.07 * np.maximum(32 - policies["age"], 0) + 0.008 * np.maximum(policies["power"] - 70, 0)
    risk += 0.15 * policies["bonus"] + policies["region"].map(REGIONS)
    return policies.assign(claims=rng.rpois(n, policies["years"] * np.exp(risk - 2)))


if __name__ == "__main__":
    simulate().to_csv(Path(__file__).with_name("policies.csv"), index=False)
