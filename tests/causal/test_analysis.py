"""The outcome-adaptive lasso beyond R's numbers: balance, the bootstrap, and bad input."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import real_table, table

import lqa
from lqa.causal import outcome_adaptive_lasso

DATA = table("treatment")[["x1", "x2", "x3", "x4", "x5", "treated", "outcome"]]


def analyse(data=DATA, formula="~ .", **options):
    return outcome_adaptive_lasso(formula, "treated", "outcome", (-5, -1, 0.25), data=data, **options)


def test_balance_weights_and_the_fit_agree():
    result = analyse()
    treated, others = (DATA[DATA["treated"] == group] for group in (1, 0))
    spread = np.sqrt((treated["x1"].var() + others["x1"].var()) / 2)
    after = np.subtract(*(np.average(arm["x1"], weights=result.weights[arm.index]) for arm in (treated, others)))
    assert_allclose(
        result.balance().loc["x1", ["before", "after"]].astype(float),
        np.array([treated["x1"].mean() - others["x1"].mean(), after]) / spread,
    )
    assert_allclose(result.fit.predict(DATA), result.propensity)
    assert "effective sample size" in str(result) and len(result.plot().axes) == 2


def test_the_bootstrap_is_the_plain_loop_with_efrons_standard_error():
    n, count, source = len(DATA), 150, lqa.RRandom(5)
    boot = analyse().bootstrap(count, 0.9, lqa.RRandom(5))
    rows = [source.sample(n, replace=True) for _ in range(count)]
    assert_allclose(boot.effects[:4], [analyse(DATA.iloc[sample]).effect for sample in rows[:4]], rtol=1e-7)
    covariances = np.cov([*np.array([np.bincount(sample, minlength=n) for sample in rows]).T, boot.effects], ddof=0)[
        -1, :-1
    ]
    assert boot.std_error**2 == pytest.approx((covariances**2).sum() - (n - 1) / count * boot.effects.var())
    assert boot.interval == pytest.approx(np.quantile(boot.effects, [0.05, 0.95])) and "0 failed" in str(boot)


@pytest.mark.filterwarnings("ignore:.*too few for the smoothed")
@pytest.mark.filterwarnings("ignore:.*extreme")
def test_failed_samples_are_counted():
    # The two columns differ in one row, and so are the same in a sample without it.
    result = analyse(DATA.assign(twin=DATA["x1"] + (DATA.index == 0)))
    with pytest.warns(lqa.ConvergenceWarning, match=r"\d+ of 12 bootstrap samples failed.*'twin'"):
        boot = result.bootstrap(12, random_state=0)
    assert 0 < boot.n_failed == np.isnan(boot.effects).sum() and np.isfinite(boot.interval).all()


def test_extreme_scores_are_a_warning():
    with pytest.warns(lqa.DataWarning, match="unbalanced"), pytest.warns(lqa.DataWarning, match="extreme"):
        analyse(
            DATA.assign(treated=DATA["x1"] + 0.2 * DATA["x5"] > 0, outcome=DATA["x1"] + 0.1 * DATA["outcome"]).drop(
                columns="x5"
            )
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": DATA.assign(total=DATA["x1"] + DATA["x2"])}, "'x1', 'x2', 'total'.*Drop one"),
        ({"data": DATA.sample(7, random_state=1)}, "Screen the covariates"),
        ({"data": DATA.assign(flat=1.0)}, "'flat' are constant"),
        ({"data": DATA.assign(treated=DATA["treated"] / 2)}, "0 or 1"),
        ({"formula": "treated ~ x1"}, "one-sided"),
        ({"formula": "~ x1 + log(abs(outcome))"}, "only covariates"),
    ],
)
def test_what_cannot_be_analysed_is_explained(options, message):
    with pytest.raises(ValueError, match=message):
        analyse(**options)


@pytest.mark.filterwarnings("ignore:.*too few for the smoothed")
def test_catheterization_lowers_survival():
    patients = real_table("rhc")
    with pytest.warns(lqa.DataWarning, match="'cat1_Coma'.*unbalanced.*Multiply the outcome by 10,"):
        result = outcome_adaptive_lasso("~ .", "RHC", "survival", data=patients)
    scaled = outcome_adaptive_lasso("~ .", "RHC", "survival", data=patients.assign(survival=10 * patients["survival"]))
    assert "cat1_Coma" in scaled.selected and scaled.effect / 10 < result.effect
    assert result.bootstrap(10, random_state=0).interval[0] < result.effect < 0
    assert result.balance()["after"].abs().mean() < result.balance()["before"].abs().mean()
