"""A motor tariff, from policies to a premium, an edited workbook, dislocation and SQL.

    python vignettes/motor_tariff.py [belgian.csv.gz or its folder] [--figures folder]

It needs the `sql` and `excel` extras.
The Belgian policies of 1997 are `beMTPL97` in the R package CASdatasets (Dutang and Charpentier, GPL),
and are not shipped here. Name them or set LQA_DATA_DIR. Without them, this runs on simulated policies.
"""

import argparse
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

from lqa import Gamma, assess, lqa, ridge
from lqa.smurf import Tariff, glmsmurf, glmsmurf_auto

RATING_FACTORS = "ageph + bm + power + agec + coverage + fuel + sex + use + long + lat"
# Curves, credibility for the levels, and a map. A worse bonus-malus level must never be cheaper.
BY_HAND = (
    'p(ageph, pen="trend") + p(bm, pen="trend", monotone="increasing") + p(power, pen="trend") + p(agec, pen="trend")'
    ' + p(coverage, pen="ridge") + p(fuel, pen="ridge") + p(sex, pen="ridge") + p(use, pen="ridge")'
    ' + p(long, pen="trend", bins=12) + p(lat, pen="trend", bins=12) + p(long, lat, pen="table", bins=8)'
)
# A few large losses would decide the relativities, so they are capped, and their excess is spread over all.
CAPPED_SIZE = "pmin(amount / nclaims, 20000)"


def simulated_policies(n: int = 60_000) -> pd.DataFrame:
    rng = np.random.default_rng(1997)
    kinds = {"coverage": ["TPL", "TPL+", "TPL++"], "fuel": ["diesel", "gasoline"], "sex": ["female", "male"]}
    policies = pd.DataFrame({name: rng.choice(levels, n) for name, levels in kinds.items()}).assign(
        use=rng.choice(["private", "work"], n, p=[0.95, 0.05]),
        ageph=np.minimum(18 + rng.gamma(4, 7, n).astype(int), 95),
        bm=np.minimum(rng.geometric(0.22, n) - 1, 22),
        power=rng.gamma(9, 6, n).astype(int) + 10,
        agec=rng.poisson(7, n),
        long=rng.uniform(2.6, 6.3, n),
        lat=rng.uniform(49.5, 51.5, n),
        expo=np.minimum(rng.uniform(0.1, 4, n), 1),
    )
    risk = 0.7 * (policies["ageph"] < 27) + 0.3 * (policies["power"] > 70) + 0.06 * policies["bm"]
    risk += 0.5 * (np.hypot(policies["long"] - 4.4, policies["lat"] - 50.8) < 0.5)
    policies["nclaims"] = rng.poisson(policies["expo"] * np.exp(-2.4 + risk + 0.2 * (policies["fuel"] == "diesel")))
    return policies.assign(amount=rng.gamma(policies["nclaims"], 1200 + 500 * (policies["coverage"] == "TPL++")))


def edit_by_hand(path: Path) -> None:
    """This stands in for an underwriter, who opens the workbook and changes a cell."""
    book = openpyxl.load_workbook(path)
    headings, *rows = book["fuel"].rows
    column = [cell.value for cell in headings].index("relativity")
    next(row for row in rows if row[0].value == "diesel")[column].value = 1.1
    book.save(path)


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
claims, held_out_claims = training.query("amount > 0"), held_out.query("amount > 0")

frequency = glmsmurf(f"nclaims ~ {BY_HAND} + offset(log(expo))", "poisson", training, pen_weights="reml")
# Few factors move the size of a claim. The data say which, and the result is a formula like the one above.
severity = glmsmurf_auto(f"{CAPPED_SIZE} ~ {RATING_FACTORS}", Gamma("log"), claims, weights="nclaims", random_state=0)
print(severity.formula)
for name, fit in (("frequency", frequency), ("severity", severity)):
    fit.plot_effects(base="largest").savefig(arguments.figures / f"tariff_{name}.png", dpi=100)

plain_frequency = lqa(f"nclaims ~ {RATING_FACTORS} + offset(log(expo))", training, family="poisson", penalty=ridge(0))
plain_severity = lqa(
    f"{CAPPED_SIZE} ~ {RATING_FACTORS}", claims, weights="nclaims", family=Gamma("log"), penalty=ridge(0)
)
assessments = {
    "frequency": assess({"plain GLM": plain_frequency, "tariff": frequency}, held_out),
    "severity": assess({"plain GLM": plain_severity, "tariff": severity}, held_out_claims),
}
for name, assessment in assessments.items():
    print(f"\nClaim {name} on held-out policies: {assessment}")
    assessment.plot().savefig(arguments.figures / f"assessment_{name}.png", dpi=100)
by_age = assessments["frequency"].by("ageph", bins=[25, 35, 50, 70])
print(f"\nClaims by the policyholder's age\n{by_age.round(3).to_string(index=False)}")

capped = frequency.tariff() * severity.tariff()
loading = assess(capped, training, y="amount").table["actual_over_expected"].item()
technical = capped * loading
print(f"\nLarge losses load the premium by a factor of {loading:.3f}.")

# What is filed has a plain base, bands in place of the curve of age, and a limit on the malus.
filed = technical.banded("ageph", [24, 29, 34, 44, 54, 69], training)
filed = filed.rebased({"ageph": 45, "bm": 0, "power": 55, "agec": 5, "coverage": "TPL", "fuel": "gasoline"})
malus = filed.tables["bm"]
filed = filed.with_relativities("bm", malus.assign(relativity=malus["relativity"].clip(upper=2.0).round(2)))

workbook = arguments.figures / "tariff.xlsx"
filed.to_excel(workbook, data=training, y="amount")
edit_by_hand(workbook)
filed = Tariff.from_excel(workbook)
filed.save(arguments.figures / "tariff.json")
filed.plot_effects(data=training, y="amount").savefig(arguments.figures / "tariff_premium.png", dpi=100)
print(f"\n{filed}\n", *filed.history[2:], sep="\n")

impact = assess({"technical": technical, "filed": filed}, held_out, y="amount")
print(f"\nDislocation on held-out policies\n{impact.dislocation().round(3).to_string(index=False)}")
impact.plot_dislocation().savefig(arguments.figures / "dislocation.png", dpi=100)

# Pricing needs only a database.
applicants = held_out.head(3).assign(expo=1.0)
print(f"\nThe first applicant\n{filed.explain(applicants.head(1)).round(3).to_string(index=False)}")
query = f"SELECT ageph, bm, power, agec, coverage, fuel, {filed.to_sql('sqlite')} AS premium FROM applicants"
(arguments.figures / "premium.sql").write_text(query, encoding="utf-8")
with closing(sqlite3.connect(":memory:")) as database:
    applicants.to_sql("applicants", database)
    premiums = pd.read_sql(query, database)
print(f"\n{premiums.round(2).to_string(index=False)}")
