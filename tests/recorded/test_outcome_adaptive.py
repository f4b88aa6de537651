"""The outcome-adaptive lasso, against the usual script around R's lqa."""

import pytest
from reference import assert_case, for_cases, table

from lqa.causal import outcome_adaptive_lasso


@pytest.mark.parametrize("as_formula", [False, True])
@for_cases("outcome_adaptive")
def test_rs_numbers(case, as_formula):
    data, names = table(case["data"]), (case["treatment"], case["outcome"])
    if as_formula:
        result = outcome_adaptive_lasso("~ .", *names, data=data[[*case["x"], *names]], **case["args"])
    else:
        result = outcome_adaptive_lasso(data[case["x"]], *(data[name] for name in names), **case["args"])
    assert_case(case, lambda field: result.propensity[:20] if field == "propensity_head" else getattr(result, field))
