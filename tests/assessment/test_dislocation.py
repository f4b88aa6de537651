"""Dislocation, and scoring by a given family."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tariffs import COMPLETE, tariff_of

import lqa

PRICES = {"old": [100, 100, 200, 50], "new": [80, 100, 260, 70]}
BOOK = pd.DataFrame({"loss": [0, 150, 300, 30], "years": [1, 0.5, 1, 0.25], "w": [1, 1, 2, 1]})


def test_a_case_by_hand():
    result = lqa.assess(PRICES, BOOK, y="loss", weights="w", exposure="years", family=lqa.tweedie(1.5))
    assert result.dislocation(bins=[-0.1, 0, 0.1]).to_dict("list") == {
        "band": ["up to -10%", "-10% to 0%", "above +10%"],
        "policies": [1, 1, 2],
        "exposure": [1, 0.5, 1.25],
        "actual": [0, 150, 630],
        "premium_old": [100, 100, 450],
        "premium_new": [80, 100, 590],
        "change": pytest.approx([-0.2, 0, 140 / 450]),
        "loss_ratio_old": [0, 1.5, 1.4],
        "loss_ratio_new": [0, 1.5, 630 / 590],
    }
    assert result.dislocation("new")["band"].tolist() == ["-30% to -20%", "-2% to +2%", "+20% to +30%"]
    top, bottom = result.plot_dislocation(bins=[-0.1, 0, 0.1]).axes
    assert [bar.get_height() for bar in top.patches] == [0.25, 0.25, 0.5]
    assert bottom.lines[1].get_ydata().tolist() == [0, 1.5, 1.4]


def test_a_rise_for_all_is_in_one_band():
    tariff = tariff_of("classes")
    table = lqa.assess({"now": tariff, "then": tariff * 1.05}, COMPLETE).dislocation()
    assert table[["band", "policies"]].values.tolist() == [["+2% to +5%", len(COMPLETE)]]
    assert_allclose(table[["exposure", "premium_now"]], [[COMPLETE["expo"].sum(), tariff.predict(COMPLETE).sum()]])


MODELS = {
    "poisson": ("claims ~ age + offset(log(expo))", "claims", np.log(COMPLETE["expo"])),
    "binomial": ("lapsed ~ age", "lapsed", None),
    "multinomial": ("region ~ age", "region", None),
    "cox": ("Surv(cost, w > 0) ~ age", lqa.Surv(COMPLETE["cost"], COMPLETE["w"] > 0), None),
}


@pytest.mark.parametrize("family", MODELS)
def test_arrays_alone_are_scored_as_their_fit(family):
    formula, y, offset = MODELS[family]
    fit = lqa.lqa(formula, COMPLETE, family=family, penalty=lqa.ridge(1))
    expected, means = lqa.assess(fit, COMPLETE).table, fit.predict(COMPLETE)
    pd.testing.assert_frame_equal(lqa.assess(means, COMPLETE, y=y, offset=offset, family=family).table, expected)
    values = COMPLETE[y] if isinstance(y, str) else y
    pd.testing.assert_frame_equal(lqa.assess(means, y=values, offset=offset, family=family).table, expected)


def test_a_given_family_scores_fits_too():
    models = {"counts": tariff_of("classes"), "premium": tariff_of("classes") * tariff_of("smooth sizes")}
    result = lqa.assess(models, COMPLETE, y="claims", family=lqa.tweedie(1.2))
    arrays = {name: model.predict(COMPLETE) for name, model in models.items()}
    assert_allclose(
        result.table["deviance"], lqa.assess(arrays, y=COMPLETE["claims"], family=lqa.tweedie(1.2)).table["deviance"]
    )


def scored(prices=PRICES, **options):
    return lqa.assess(prices, BOOK, **{"y": "loss", "family": "gaussian", **options})


def test_percentages_as_bins_are_warned_of():
    with pytest.warns(lqa.DataWarning, match=r"bins has the change \+1000%. Write shares"):
        scored().dislocation(bins=[0, 5, 10])


REFUSALS = [
    (lambda: scored({"old": PRICES["old"]}).dislocation(), "Dislocation needs two different models"),
    (lambda: scored().dislocation(bins=5), "bins must be a list of increasing changes"),
    (lambda: scored(PRICES | {"old": [0, 1, -1, 1]}).dislocation(), "the price of 'old', which is 0 or less in 2 rows"),
    (lambda: scored(y=None), "Arrays do not say what they predict. Pass y="),
    (lambda: scored(family=None), "Add one, or pass family="),
    (lambda: lqa.assess(tariff_of("classes"), COMPLETE, family="cox"), "a poisson model, which family=cox"),
]


@pytest.mark.parametrize(("call", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_what_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
