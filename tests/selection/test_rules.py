"""The fit of the rule that a cross-validation did not choose."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lqa

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(200, 4)), columns=list("abcd"))
DATA["y"] = RNG.negative_binomial(3, 3 / (3 + np.exp(1 + DATA["a"] - DATA["b"] / 2)))


def tuned(**options):
    return lqa.cv_lqa("y ~ .", data=DATA, method="exact", loss_func="dev_loss", random_state=0, **options)


@pytest.mark.parametrize("options", [{}, {"family": "poisson", "weights": np.arange(200) % 3}, {"refit": True}])
def test_either_rule_is_read_from_either_result(options):
    by_rule = {rule: tuned(rule=rule, **options) for rule in ("min", "1se")}
    assert by_rule["min"].lambda_opt < by_rule["1se"].lambda_opt
    for cv in (*by_rule.values(), pickle.loads(pickle.dumps(tuned(**options)))):
        assert lqa.coef(cv).equals(cv.beta_opt)
        for rule, expected in by_rule.items():
            assert_allclose(lqa.coef(cv, rule=rule), expected.beta_opt)
            assert_allclose(lqa.predict(cv, DATA, rule=rule), expected.best_obj.predict(DATA))


def test_theta_is_estimated_at_the_other_lambda():
    cv = tuned(family=(family := lqa.negative_binomial("estimate")))
    direct = lqa.lqa("y ~ .", DATA, family=family, penalty=lqa.lasso(cv.lambda_1se[0]), method="exact")
    assert_allclose(lqa.coef(cv, rule="1se"), direct.coefficients, atol=1e-5)


def test_a_rule_needs_folds():
    cv = tuned(x_vali=DATA[:50])
    with pytest.raises(ValueError, match="this loss was scored only once"):
        cv.predict(rule="1se")
    with pytest.raises(ValueError, match="Unknown rule 'lambda_1se'.*'1se'"):
        lqa.coef(cv, rule="lambda_1se")
    for read in (lqa.coef, lqa.predict):
        with pytest.raises(TypeError, match="rule is for the result of cv_lqa"):
            read(cv.best_obj, rule="min")


def test_an_empty_model_is_warned_of_when_it_is_read():
    cv = lqa.cv_lqa(
        "y ~ .",
        data=DATA.assign(y=DATA["a"] / 4 + DATA["b"]).drop(columns="b"),
        method="exact",
        loss_func="dev_loss",
        random_state=0,
    )
    with pytest.warns(lqa.DataWarning, match="rule='1se' chose a model without any predictor"):
        assert not lqa.coef(cv, rule="1se").iloc[1:].any()


def test_later_changes_do_not_reach_the_other_fit():
    weights, second = np.ones(4), 0.1
    options = [
        {"penalty_family": lqa.adaptive_lasso, "al_weights": weights},
        {"penalty_family": lambda value: lqa.enet(value, second)},
    ]
    results = [
        [tuned(rule=rule, lambda_candidates=[0.01, 1, 5, 9], **each) for rule in ("min", "1se")] for each in options
    ]
    weights[:], second = 3, 5.0
    for cv, expected in results:
        assert cv.lambda_opt < expected.lambda_opt
        assert_allclose(lqa.coef(cv, rule="1se"), expected.beta_opt)
