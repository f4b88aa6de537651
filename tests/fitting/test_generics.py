"""What the examples of R's manual call."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import table
from simulated import simulate

import lqa

X, BETA = simulate(p=4)[0], np.array([0.5, -2.0, 1.1, 4.0])


@pytest.mark.parametrize(
    "penalty",
    [
        *(lqa.lasso(1.5), lqa.adaptive_lasso(2, [1, 0, 3, 2]), lqa.scad(1), lqa.bridge(1, 1.5), lqa.fused_lasso(1, 2)),
        *(family(1, 0.5, corrected=corrected) for family in (lqa.oscar, lqa.licb) for corrected in (True, False)),
    ],
    ids=repr,
)
def test_derivatives_and_terms_mean_what_they_mean_for_a_users_penalty(penalty):
    members = {name: getattr(penalty, name) for name in ("first_derivative", "a_coefs") if hasattr(penalty, name)}
    assert_allclose(lqa.get_Amat(BETA, members, False, x=X), penalty.getpenmat(BETA, X), rtol=1e-5)


def test_fields_and_functions():
    fit = lqa.lqa("y ~ a + region", table("mixed"), penalty=lqa.lasso(1.5))
    assert fit.penalty.first_derivative(BETA).tolist() == [1.5] * 4
    assert (fit.formula, lqa.AIC(fit), lqa.BIC(fit), lqa.nobs(fit)) == ("y ~ a + region", fit.aic, fit.bic, 150)
    assert fit.coef.equals(lqa.coefficients(fit)) and lqa.resid(fit).equals(lqa.residuals(fit))
    assert_allclose(lqa.model_matrix(fit) @ fit.coef, fit.linear_predictors)


@pytest.mark.parametrize(
    ("quasi", "named", "kind"),
    [
        (lqa.quasi(), lqa.gaussian(), "gaussian"),
        (lqa.quasi("log", "mu"), lqa.quasipoisson(), "poisson"),
        (lqa.quasi("logit", "mu(1-mu)"), lqa.quasibinomial(), "binomial"),
        (lqa.quasi("log", "mu^2"), lqa.Gamma("log"), "positive"),
    ],
    ids=str,
)
def test_quasi_is_a_link_with_a_variance(quasi, named, kind):
    first, second = (lqa.lqa(*simulate(kind), family, lqa.ridge(0.1), "exact") for family in (quasi, named))
    assert_allclose([*first.coef, first.dispersion], [*second.coef, second.dispersion], rtol=1e-7)


def test_the_negative_binomial_starts_as_in_mass():
    x, y = simulate("poisson")
    first, given = (
        lqa.lqa(x, y, lqa.negative_binomial(2), lqa.ridge(0.1), mustart=start) for start in (None, y + (y == 0) / 6)
    )
    assert_allclose(first.fit_obj.beta_mat, given.fit_obj.beta_mat)


def test_rs_garrote_does_not_stop_at_max_steps():
    short, whole = (
        lqa.lqa(*simulate(), method="nng_update", lambda_nng=0.1, corrected=False, max_steps=steps)
        for steps in (1, 500)
    )
    assert short.coef.equals(whole.coef)
