"""The rent analysis of the R package smurf: which districts, decades and sizes share a rent level?

    python vignettes/munich_rent.py [rent.csv or its folder] [--figures folder]

The Munich rent standard of 2003 is `rent` in the R package catdata (Schauberger and Tutz, GPL-2),
and is not shipped here. Save it with write.csv(rent, "rent.csv", row.names = FALSE), then name it
or set LQA_DATA_DIR. Without it, this runs on simulated flats.
"""

import argparse
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd

from lqa.smurf import glmsmurf, plot, plot_lambda, plot_reest


def simulated_flats(n: int = 2000) -> pd.DataFrame:
    rng = np.random.default_rng(2003)
    size, quality = np.clip(rng.gamma(8, 8.7, n), 17, 185), rng.choice(3, n, p=[0.58, 0.38, 0.04])
    flats = pd.DataFrame({"size": size, "area": rng.integers(1, 26, n), "year": rng.integers(1910, 2005, n)})
    flats["rooms"] = np.clip(np.round(size / 27 + rng.normal(0, 0.6, n)), 1, 6).astype(int)
    flats["good"], flats["best"] = 1 * (quality == 1), 1 * (quality == 2)
    extras = {"warm": -1.8, "central": -1.3, "tiles": -0.5, "bathextra": 0.5, "kitchen": 1.1}
    for name in extras:
        flats[name] = rng.binomial(1, 0.1, n)
    level = 9 + 0.8 * (flats["area"] <= 5) + 1.2 * (flats["year"] >= 1980) + 1.5 * (size < 40) + 0.6 * quality
    return flats.assign(rentm=level + flats[list(extras)] @ list(extras.values()) + rng.normal(0, 1.9, n))


def prepared(raw: pd.DataFrame) -> pd.DataFrame:
    size = np.where(raw["size"] < 30, 0, np.minimum(raw["size"] // 10 * 10, 140))
    ordered = {"area": raw["area"], "year": raw["year"] // 10 * 10, "rooms": raw["rooms"], "size": size}
    flats = pd.DataFrame({name: pd.Categorical(values.astype(int)) for name, values in ordered.items()})
    flats["quality"] = pd.Categorical.from_codes(raw["good"] + 2 * raw["best"], ["fair", "good", "excellent"])
    for name in ("warm", "central", "tiles"):
        flats[name] = pd.Categorical.from_codes(raw[name], ["yes", "no"])
    for name in ("bathextra", "kitchen"):
        flats[name] = pd.Categorical.from_codes(raw[name], ["no", "yes"])
    return flats.assign(rentm=raw["rentm"])


def munich_borders(folder: Path) -> pd.DataFrame | None:
    """Which districts touch: from borders.csv, or from the record of R's fits if that is beside the data."""
    if (folder / "borders.csv").exists():
        return pd.read_csv(folder / "borders.csv", index_col=0)
    if not (folder / "smurf_fits.jsonl").exists():
        return None
    cases = map(json.loads, (folder / "smurf_fits.jsonl").read_text().splitlines())
    graph = next(case["adj_matrix"]["area"] for case in cases if case.get("adj_matrix"))
    return pd.DataFrame(graph["matrix"], graph["levels"], graph["levels"])


def lattice_borders() -> pd.DataFrame:
    row, column = np.divmod(np.arange(25), 5)
    touching = np.abs(row - row[:, None]) + np.abs(column - column[:, None]) == 1
    return pd.DataFrame(1 * touching, range(1, 26), range(1, 26))


def formula(area_penalty: str) -> str:
    ordered = [f'p({name}, pen="flasso")' for name in ("year", "rooms", "quality", "size")]
    binary = [f'p({name}, pen="lasso")' for name in ("warm", "central", "tiles", "bathextra", "kitchen")]
    return "rentm ~ " + " + ".join([f'p(area, pen="{area_penalty}")', *ordered, *binary])


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
folder = os.environ.get("LQA_DATA_DIR") or os.environ.get("LQA_RENT_DIR") or None
parser.add_argument("data", nargs="?", type=Path, default=folder)
parser.add_argument("--figures", type=Path, default=Path("figures"))
arguments = parser.parse_args()
arguments.figures.mkdir(parents=True, exist_ok=True)
if arguments.data is None:
    print("No rent data were named (give a path, or set LQA_DATA_DIR), so these flats are simulated.")
    flats, borders = prepared(simulated_flats()), lattice_borders()
else:
    file = arguments.data / "rent.csv" if arguments.data.is_dir() else arguments.data
    flats, borders = prepared(pd.read_csv(file)), munich_borders(file.parent)

# The choice depends on the folds. R's vignette drew others, and chose the λ used below.
options = {"family": "gaussian", "data": flats, "pen_weights": "glm.stand"}
tuning = {"lambda_": "cv1se.dev", "control": {"lambda_length": 25}, "random_state": 0}
tuned = glmsmurf(formula("gflasso"), **options, **tuning)
print(f"Five-fold cross-validation with the one-standard-error rule chooses lambda = {tuned.lambda_:.7g}")

fit = glmsmurf(formula("gflasso"), **options, lambda_=tuned.lambda_ if arguments.data is None else 0.01404071)
print(fit.summary())
for name, ax in {"lambda": plot_lambda(tuned), "coefficients": plot(fit), "reestimated": plot_reest(fit)}.items():
    ax.figure.savefig(arguments.figures / f"rent_{name}.png")

# With a graph, only districts that share a border are drawn together.
if borders is None:
    print("\nNo borders.csv (a 25 x 25 table of 0 and 1) is beside the data, so the graph variant is simulated.")
    options["data"], borders = prepared(simulated_flats()), lattice_borders()
guided = glmsmurf(formula("ggflasso"), **options, **tuning, adj_matrix={"area": borders})

for title, result in (("any two may fuse", fit), ("neighbours fuse", guided)):
    print(f"\nDistricts by rent level (euros per square metre against district 1), when {title}:")
    districts = result.clusters().query("predictor == 'area'")
    for effect, members in districts.groupby("effect_reest")["level"]:
        print(f"  {effect:+.2f}  {' '.join(members)}")
print(f"\nThe figures are in {arguments.figures}")
