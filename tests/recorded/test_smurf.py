"""Every recorded case of the R package smurf, at its own tolerance."""

from pathlib import Path

import pandas as pd
import pytest
from reference import FOLDER, assert_agrees, assert_case, data_folder, family_of, for_cases, read_cases, table

from lqa import RRandom
from lqa.smurf import glmsmurf

RENT = data_folder()
needs_rent = pytest.mark.skipif(not RENT, reason="LQA_DATA_DIR does not name the rent data")


def fit_case(case, folder=FOLDER / "data", **control):
    graphs = {
        name: pd.DataFrame(graph["matrix"], graph["levels"], graph["levels"])
        for name, graph in (case.get("adj_matrix") or {}).items()
    }
    return glmsmurf(
        case["formula"],
        family_of(case),
        table(case["data"], folder),
        weights=case.get("weights"),
        offset=case.get("offset"),
        lambda_=case["lambda_"],
        pen_weights=case["pen_weights"],
        adj_matrix=graphs or None,
        control={**case.get("control", {}), **control},
        random_state=None if case.get("r_seed") is None else RRandom(case["r_seed"]),
        **case.get("args", {}),
    )


def field_reader(fit):
    special = {
        "names": lambda: fit.coefficients.index,
        "fitted_head": lambda: fit.fitted_values[:20],
        "fitted_reest_head": lambda: fit.fitted_values_reest[:20],
    }
    return lambda field: special[field]() if field in special else getattr(fit, field)


def assert_follows_r(case, fit):
    assert fit.iter == case["expect_default"]["iter"]
    assert_agrees(fit.coefficients, case["expect_default"]["coefficients"], case["tol"])


@pytest.mark.filterwarnings("ignore:.*is best at the lower end of the grid")
@for_cases("smurf_fits", "smurf_gam", "smurf_surfaces", "smurf_selection")
def test_optimum(case):
    assert_case(case, field_reader(fit_case(case)))


@for_cases("smurf_fits", where=lambda case: "expect_default" in case)
def test_rs_iterates(case):
    assert_follows_r(case, fit_case(case, algorithm="smurf"))


@for_cases("smurf_inexact")
def test_no_worse_where_r_misses_the_optimum(case):
    fit, expect = fit_case(case), dict(case["expect"])
    assert fit.obj_fun <= expect.pop("obj_fun") + 1e-9
    assert_case({**case, "expect": expect}, field_reader(fit))


@needs_rent
@pytest.mark.parametrize("number", [0, 1])
def test_rent(number):
    case = read_cases("smurf_fits", Path(RENT))[number]
    del case["expect"]["iter"]  # that of R's algorithm at a tighter epsilon
    assert_case(case, field_reader(fit_case(case, Path(RENT))))
    assert_follows_r(case, fit_case(case, Path(RENT), algorithm="smurf"))


@needs_rent
def test_rent_grid_starts_at_the_vignettes_largest_lambda():
    case = {**read_cases("smurf_fits", Path(RENT))[0], "lambda_": "is.bic"}
    grid = fit_case(case, Path(RENT), lambda_length=25).lambda_vector
    assert grid[[0, 10]] == pytest.approx([0.6517122, 0.01404071], rel=1e-4)
