"""The widths of bands, against mgcv's posterior and R's Wald tables. generate_bands.R recorded them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reference import FOLDER, family_of, read_cases
from scipy.special import ndtri

from lqa.smurf import glmsmurf
from lqa.smurf._reml import random_effects

CASES = {case["id"]: case for case in read_cases("bands", Path(__file__).parent)}


def cases(*kinds):
    return pytest.mark.parametrize("name", [name for name in CASES if name.startswith(kinds)])


def fitted(name):
    case = CASES[name]
    folder = FOLDER.parent / "vignettes" if case["data"] == "pbc" else FOLDER / "data"
    data = pd.read_csv(folder / f"{case['data']}.csv")
    data = data.astype({"age": "category"}) if name.startswith("flasso") else data
    family = "cox" if case["family"] == "cox" else family_of(case)
    return glmsmurf(case["formula"], family, data, **case["args"]), case["errors"]


def errors_in_table(fit, term):
    table = fit.rating_table(level=0.95).query("predictor == @term")
    return ((table["upper"] - table["lower"]) / 2 / ndtri(0.975)).to_numpy()


@cases("wald")
def test_without_a_penalty_the_band_is_rs(name):
    fit, expected = fitted(name)
    for term, errors in expected.items():
        assert errors_in_table(fit, term) == pytest.approx(errors, rel=1e-5)


@cases("ridge")
def test_the_band_of_a_ridge_is_mgcvs(name):
    """For Cox, mgcv maximizes Laplace's approximation and not the working model's likelihood."""
    fit, expected = fitted(name)
    ((term, errors),) = expected.items()
    assert errors_in_table(fit, term) == pytest.approx(errors, rel=0.02 if "cox" in name else 0.005)


@cases("flasso", "trend")
def test_the_posterior_at_the_estimated_variances_is_mgcvs(name):
    fit, expected = fitted(name)
    prior = fit._prior._replace(ratios=random_effects(fit._problem).posterior.ratios)
    term, (errors,) = fit._penalized.model.terms[0], expected.values()
    root = prior.covariance(fit._problem, None).root[fit._parameters.term_columns[0]]
    assert np.linalg.norm(term.table(root).effects, axis=1) == pytest.approx(errors, rel=0.01)
