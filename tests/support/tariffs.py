"""Tariffs with every kind of table, on an untidy portfolio."""

from functools import cache

import numpy as np
from policies import policies

import lqa
from lqa.smurf import glmsmurf

DATA = policies(2000).assign(km=lambda data: (data["value"] - 2e6) / 1e3).astype({"fuel": object})
DATA.loc[::50, "km"], DATA.loc[[5, 6], "region"] = np.nan, "north"
COMPLETE = DATA.dropna().reset_index(drop=True)
# An unseen level, numbers beyond every knot, and missing values.
NEW = DATA.head(40).copy()
NEW.loc[0, "region"], NEW.loc[1, "age"], NEW.loc[2, "age"], NEW.loc[3, ["fuel", "power"]] = "moon", 5, 200, np.nan
NEW.loc[4, "region"], NEW.loc[8, "age"], NEW.loc[9, "fuel"] = None, 30, "gas"
KEPT = 'missing="level"'
FORMULAS = {
    "curves": f'claims ~ p(age, pen="trend", bins=6, {KEPT}) + p(region, pen="ridge", {KEPT}) + p(km, {KEPT}) + p(fuel)'
    ' + p(age, region, pen="table", bins=2) + offset(log(expo))',
    "classes": 'claims ~ p(age, pen="flasso", bins=c(30, 50)) + p(factor(power), pen="flasso")'
    ' + p(region, pen="gflasso") + p(age, factor(power), pen="2dflasso") + offset(log(expo))',
    "smooth sizes": f'cost ~ p(age, pen="trend", bins=4, {KEPT}) + p(region, pen="ridge") + km + p(fuel, pen="ridge")'
    ' + p(region, age, pen="table", bins=3)',
    "classes of sizes": 'cost ~ p(age, pen="flasso", bins=4) + p(region, pen="ridge") + p(km, pen="trend", bins=3)',
    "scorecard": f'lapsed ~ p(age, pen="trend", bins=4, {KEPT}) + p(region, pen="ridge") + p(km) + fuel',
}


@cache
def fitted(name):
    """Severities have not seen the region "isle"."""
    formula = FORMULAS[name]
    family = {"claims": "poisson", "cost": lqa.Gamma("log"), "lapsed": "binomial"}[formula.split()[0]]
    return glmsmurf(formula, family, DATA[:-40] if "sizes" in name else DATA, lambda_=3e-4)


def tariff_of(name):
    return fitted(name).tariff()


def by_level(tariff, name):
    table = tariff.tables[name]
    return dict(zip(table["level"], table.iloc[:, -1], strict=True))
