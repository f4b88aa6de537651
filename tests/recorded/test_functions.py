"""R's formula functions and random streams, against R's own output."""

import numpy as np
import pytest
from reference import assert_agrees, assert_case, for_cases, penalty_of, table

import lqa

pytestmark = pytest.mark.filterwarnings("ignore:.*is undefined", "ignore:.*are constant")


@for_cases("formula_functions")
def test_fits(case):
    data = table(case["data"])
    fit = lqa.lqa(case["formula"], data if case["rows"] is None else data.iloc[case["rows"]], penalty=penalty_of(case))
    special = {"names": lambda: fit.coefficients.index, "eta_new": lambda: fit.predict(data.iloc[case["new_rows"]])}
    assert_case(case, lambda field: special[field]() if field in special else getattr(fit, field))


@for_cases("base_functions")
def test_model_matrices(case, tmp_path):
    data, expect, letters5 = table("terms"), case["expect"], list("edcba")  # noqa: F841
    fit = lqa.lqa(case["formula"], data[:40], penalty=lqa.ridge(1))
    assert list(fit.coefficients.index[1:]) == expect["names"]
    assert_agrees(fit.x[:, 1:], np.array(expect["x"], dtype=float), case["tol"])
    fit.save(tmp_path / "model.json")
    predicted = fit.predict(data[40:], unseen="nan")
    assert np.array_equal(lqa.load(tmp_path / "model.json").predict(data[40:], unseen="nan"), predicted, equal_nan=True)
    assert fit.predict(data[41:42], unseen="nan") == pytest.approx(predicted[1:2], nan_ok=True)
    if "x_new" in expect:
        b = fit.coefficients.to_numpy()
        assert predicted == pytest.approx(b[0] + np.array(expect["x_new"], dtype=float) @ b[1:], abs=1e-9, nan_ok=True)


@for_cases("base_streams")
def test_streams(case):
    rng = lqa.RRandom(case["seed"], case["sample_kind"])
    values = getattr(rng, case["call"])(*case["args"], **({"replace": True} if case["replace"] else {}))
    assert_case(case, {"values": values, "following": rng.runif(1)[0]}.get)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda rng: rng.rbinom(3, 60, 0.5), "below 30"),
        (lambda rng: rng.rpois(3, [1, 10]), "below 10"),
        (lambda rng: rng.runif(3, 2, 1), "at least min"),
        (lambda rng: rng.mvrnorm(3, [0, 0], [[1, 2], [2, 1]]), "negative eigenvalue"),
    ],
)
def test_draws_that_would_not_be_rs_are_refused(draw, message):
    with pytest.raises(ValueError, match=message):
        draw(lqa.RRandom(1))
