"""New rows whose levels a ridge or table would silently price at the mean."""

import io

import dask
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from policies import spread
from reference import real_table

import lqa
from lqa import DataWarning
from lqa.smurf import glmsmurf, glmsmurf_auto

RIDGE = 'y ~ p(factor(zone), pen="ridge")'


def zones(levels, n=600):
    """The levels have the means 10, 13, 16, ..."""
    rng = np.random.default_rng(0)
    k = rng.integers(0, len(levels), n)
    return pd.DataFrame({"zone": np.array(levels)[k], "x": rng.normal(size=n), "y": 10 + 3 * k + rng.normal(0, 0.3, n)})


def loaded(fit, folder):
    fit.save(folder / "model.json")
    return lqa.load(folder / "model.json")


def lazily(fit, new):
    with dask.config.set(scheduler="sync"):
        return fit.predict(spread(new)).compute()


USES = {
    "predict": lambda fit, new, folder: fit.predict(new),
    "terms": lambda fit, new, folder: fit.predict(new, type="terms"),
    "loaded": lambda fit, new, folder: loaded(fit, folder).predict(new),
    "assess": lambda fit, new, folder: lqa.assess({"one": fit, "other": fit}, new),
    "lazy": lambda fit, new, folder: lazily(fit, new),
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
@pytest.mark.parametrize(
    ("trained", "new", "message"),
    [
        (["diesel", "petrol"], ["Diesel", "petrol"], "spelt otherwise in training: 'Diesel' for 'diesel'"),
        (["east", "west"], ["east  ", "west"], "spelt otherwise in training: 'east  ' for 'east'"),
        (["01", "12"], [1, 12], "spelt otherwise in training: '1' for '01'"),
        ([1, 12], ["001", "12"], "spelt otherwise in training: '001' for '1'"),
        ([False, True], ["FALSE", "true"], "spelt otherwise in training: 'true' for 'TRUE'"),
        (["False", "True"], [0, 1], "spelt otherwise in training: '0' for 'False'"),
        (
            ["2024-01-01 10:30:00", "2024-01-02"],
            ["2024-01-01T10:30", "2024-01-02"],
            "'2024-01-01T10:30' for '2024-01-01 10:30:00'",
        ),
        (["diesel", "petrol"], ["D", "P"], "far more unseen levels than training makes likely: .* have 'D', 'P'"),
    ],
)
def test_one_warning_names_the_column_and_examples(trained, new, message, use, tmp_path):
    fit = glmsmurf(RIDGE, data=zones(trained), lambda_=1e-3)
    with pytest.warns(DataWarning, match=rf"'factor\(zone\)' has .*{message}") as caught:
        use(fit, zones(new), tmp_path)
    assert len(caught) == 1


def test_the_automatic_model_notices_codes_that_lost_their_zero():
    data = zones(["01", "02", "03"])
    fit = glmsmurf_auto("y ~ zone", "gaussian", data, random_state=0)
    with pytest.warns(DataWarning, match="'zone' has levels that were spelt otherwise in training: '1' for '01', '2'"):
        assert_allclose(fit.predict(pd.read_csv(io.StringIO(data.to_csv()))), fit.coefficients["Intercept"])


def test_a_table_and_the_reference_level_get_the_warning_for_a_single_row():
    data, row = zones(["a", "b"]), {"zone": "B", "x": 0.5}
    table = glmsmurf('y ~ p(x, pen="trend") + p(zone, pen="ridge") + p(x, zone, pen="table")', data=data, lambda_=1e-3)
    for fit, unseen in ((table, "error"), (lqa.lqa("y ~ zone", data, penalty=lqa.ridge(1)), "reference")):
        with pytest.warns(DataWarning, match="'B' for 'b'") as caught:
            fit.predict(row, unseen=unseen)
        assert len(caught) == 1
        assert np.isnan(fit.predict(row, unseen="nan")).all()


def test_levels_that_are_really_new_have_no_effect_and_no_warning():
    fit = glmsmurf(RIDGE, data=zones(["a", "b"]), lambda_=1e-3)
    mean = fit.coefficients["Intercept"]
    assert_allclose(fit.predict({"zone": "c"}), mean)
    assert_allclose(fit.predict(zones(["c", "d"]), unseen="reference"), mean)
    assert_allclose(fit.predict({"zone": ["c"] * 20 + ["a"] * 580})[:20], mean)


@pytest.mark.parametrize("n", [300, 1500, 20_000])
def test_the_new_postcodes_of_a_real_split_get_no_warning(n):
    data = real_table("belgian").sample(n + 20_000, random_state=0)
    fit = glmsmurf('nclaims ~ p(factor(postcode), pen="ridge")', "poisson", data[:n], lambda_=0.01)
    is_new = ~data["postcode"][n:].isin(data["postcode"][:n])
    assert is_new.any()
    assert_allclose(fit.predict(data[n:])[is_new], fit.coefficients["Intercept"])


@pytest.mark.parametrize("term", ["zone", 'p(zone, pen="ridge")'])
def test_booleans_and_their_text_are_the_same_levels(term):
    truths, texts = zones([False, True]), zones(["False", "True"])
    for trained, new in ((truths, texts), (texts, truths)):
        fit = glmsmurf(f"y ~ {term}", data=trained, lambda_=1e-3)
        assert_allclose(fit.predict(new), fit.fitted_values)


def test_an_instant_is_the_same_level_in_another_zone():
    data = zones([1, 182]).assign(zone=lambda data: pd.to_datetime(data["zone"], unit="D", utc=True))
    fit = glmsmurf(RIDGE, data=data.assign(zone=data["zone"].dt.tz_convert("Europe/Brussels")), lambda_=1e-3)
    assert_allclose(fit.predict(data), fit.fitted_values)
