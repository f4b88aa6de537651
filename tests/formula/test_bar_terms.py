"""lme4's (1 | g), which must never become a logical or."""

import pytest
from entry_points import WITH_FORMULA, for_entries
from numpy.testing import assert_allclose

from lqa.smurf import glmsmurf_auto

ENTRIES = WITH_FORMULA | {"glmsmurf_auto": lambda formula, data: glmsmurf_auto(formula, "gaussian", data)}


@for_entries(ENTRIES)
@pytest.mark.parametrize("term", ["(1 | k)", "(1 | g)", "(1 | g/k)", "(x | k)", "(1 + x || k)", "(0 + old | old)"])
def test_a_random_effect_is_refused_by_name(entry, term, df):
    with pytest.raises(ValueError, match='reads as a random effect.*pen="ridge"'):
        entry(f"y ~ x + {term}", df.assign(old=df["z"] > 1.5))


def test_nested_groups_are_sent_to_their_interaction(df):
    with pytest.raises(
        ValueError, match=r'p\(interaction\(g, k\), pen="ridge"\), and such a term for each outer group'
    ):
        glmsmurf_auto("y ~ (1 | g/k)", "gaussian", df)


@for_entries(WITH_FORMULA)
@pytest.mark.parametrize("term", ["(x > 1 | old)", "(high | old)", "I(high | 5 * old)"])
def test_an_or_of_conditions_stays_one(entry, term, df):
    data = df.assign(old=df["z"] > 1.5, high=1 * (df["x"] > 1))
    expected = entry("y ~ either", data.assign(either=data["old"] | (data["x"] > 1)))
    assert_allclose(entry(f"y ~ {term}", data).coefficients, expected.coefficients)
