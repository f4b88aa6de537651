"""What a Cox model's events and follow-up allow it to say."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lqa
from lqa import DataWarning
from lqa.smurf import glmsmurf

LIVES = pd.DataFrame(
    {
        "t": [5, 8, 12, 3, 9, 15, 7, 11, 14, 6, 10, 13],
        "e": [1, 0, 1, 1, 0, 0, 1, 0, 0, 0, 1, 0],
        "x": [0.5, -0.2, 0.1, 1.4, 0.9, -1.1, -0.3, 0.4, -0.6, 0.2, 0.8, -0.9],
    }
)
FITS = {
    "lqa": lambda right, **options: lqa.lqa(
        f"Surv(t, e) ~ {right}", LIVES, family="cox", penalty=lqa.ridge(0), **options
    ),
    "glmsmurf": lambda right, **options: glmsmurf(f"Surv(t, e) ~ {right}", "cox", LIVES, lambda_=0, **options),
}
for_fits = pytest.mark.parametrize("fitted", FITS.values(), ids=FITS)


@for_fits
def test_the_bic_counts_events(fitted):
    fit = fitted("x")
    assert_allclose([fit.aic, fit.bic], [16.382063, 15.991501], rtol=1e-6)  # R's AIC and BIC of coxph
    fewer = fitted("x", weights=np.arange(12) > 0)
    assert fewer.bic - fewer.aic == pytest.approx(np.log(4) - 2)


@for_fits
def test_a_curve_stays_level_beyond_the_follow_up_with_a_warning(fitted, tmp_path):
    fit = fitted("x")
    fit.save(tmp_path / "model.json")
    for model, end in ((fit, "follow-up was at 15"), (lqa.load(tmp_path / "model.json"), "event was at 12")):
        with pytest.warns(DataWarning, match=f"times reaches 1500, but the last {end}"):
            curve = model.predict_survival(LIVES[:1], times=[1500])
        assert_allclose(curve, model.predict_survival(LIVES[:1], times=[15]))


@for_fits
def test_each_stratum_has_its_own_follow_up(fitted):
    fit = fitted("x + strata(x > 0)")
    assert fit.predict_survival(LIVES[1:2], times=[15]).notna().all(axis=None)
    with pytest.warns(DataWarning, match="times reaches 15, but the last follow-up of a stratum was at 12"):
        fit.predict_survival(LIVES[:2], times=[15])
