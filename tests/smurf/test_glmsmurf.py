"""The parts of glmsmurf that have no recorded case."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from convex import assert_no_higher, half_deviance
from pandas.testing import assert_series_equal
from reference import table
from scipy import stats

import lqa
from lqa import smurf
from lqa.smurf import glmsmurf, glmsmurf_fit

DATA = table("policies")
RESPONSES = {"gaussian": "y_normal", "binomial": "y_binary", "poisson": "y_count"}
FUSED = 'p(age, pen="flasso", refcat=40) + p(region, pen="gflasso") + p(mileage) + fuel'
RING = pd.DataFrame(np.roll(np.eye(6), 1, 0) + np.roll(np.eye(6), -1, 0), list("ABCDEF"), list("ABCDEF"))


def values(fit):
    return fit.coefficients.to_numpy()


@pytest.mark.parametrize("family", RESPONSES)
def test_every_kind_of_block_together_reaches_cvxpys_optimum(family):
    rng = np.random.default_rng(0)
    u = {"age": rng.uniform(0, 2, 11), "region": rng.uniform(0, 2, 6), "cover": [1.5], "mileage": [1.5], "noise": [0.5]}
    formula = 'p(age, pen="flasso") + p(region, pen="ggflasso")'
    formula += ' + p(cover, pen="grouplasso", group=1) + p(mileage, pen="grouplasso", group=1) + p(noise)'
    options = {
        "lambda_": 0.005,
        "lambda1": 0.3,
        "lambda2": 0.7,
        "standardize": False,
        "weights": "w",
        "offset": "log_exposure",
    }
    fit = glmsmurf(
        f"{RESPONSES[family]} ~ {formula}", family, DATA, pen_weights=u, adj_matrix=RING.iloc[::-1], **options
    )
    b = cp.Variable(24)
    age, region = b[1:13], b[13:19]
    penalty = u["age"] @ cp.abs(cp.diff(age)) + u["region"] @ cp.abs(
        region[[1, 2, 3, 4, 5, 5]] - region[[0, 1, 2, 3, 0, 4]]
    )
    penalty += (
        sum(0.3 * cp.norm1(part) + 0.7 * cp.norm2(part) for part in (age, region))
        + 1.5 * cp.norm2(b[19:23])
        + 0.5 * cp.abs(b[23])
    )
    loss = half_deviance(family, fit.y.to_numpy(), fit.X @ b + DATA["log_exposure"].to_numpy(), DATA["w"].to_numpy())
    assert_no_higher(loss / 700 + 0.005 * penalty, b, values(fit))


@pytest.mark.parametrize(
    ("family", "y", "theirs"),
    [
        (lqa.binomial(), DATA["y_count"].clip(upper=DATA["w"]) / DATA["w"], sm.families.Binomial()),
        (lqa.negative_binomial(2), DATA["y_count"], sm.families.NegativeBinomial(alpha=0.5)),
        (lqa.inverse_gaussian("log"), DATA["y_positive"], sm.families.InverseGaussian(sm.families.links.Log())),
    ],
    ids=["proportions", "negative binomial", "inverse gaussian"],
)
def test_without_a_penalty_it_is_statsmodels_glm(family, y, theirs):
    fit = glmsmurf(f"y ~ {FUSED} + offset(log_exposure / 5)", family, DATA.assign(y=y), weights="w", lambda_=0)
    expected = sm.GLM(y, fit.X.toarray(), theirs, DATA["log_exposure"] / 5, var_weights=DATA["w"]).fit(tol=1e-12)
    assert values(fit) == pytest.approx(expected.params.to_numpy(), abs=1e-6)
    assert fit.deviance_reest == pytest.approx(expected.deviance)
    if family.family == "binomial":
        likelihood = stats.binom.logpmf((y * DATA["w"]).round(), DATA["w"], fit.fitted_values).sum()
        assert fit.aic == pytest.approx(2 * fit.rank - 2 * likelihood)
    elif family.family == "negative_binomial":
        assert fit.aic == pytest.approx(expected.aic)


def test_weights_are_repeated_rows_and_zero_weights_dropped_rows():
    w = DATA["w"] - 1
    repeated = DATA.loc[DATA.index.repeat(w)]
    options = {"formula": f"y_count ~ {FUSED}", "family": "poisson", "pen_weights": "glm"}
    # The deviance is divided by the number of rows, not by the sum of the weights.
    weighted = glmsmurf(data=DATA, weights=w, lambda_=0.01 * len(repeated) / np.count_nonzero(w), **options)
    assert values(weighted) == pytest.approx(values(glmsmurf(data=repeated, lambda_=0.01, **options)), abs=1e-6)
    kept, dropped = (
        glmsmurf(f"y_normal ~ {FUSED}", data=data, weights=data["w"] - 1, lambda_=0.01) for data in (DATA, DATA[w > 0])
    )
    assert (kept.aic, kept.df_residual) == pytest.approx((dropped.aic, dropped.df_residual))


@pytest.mark.parametrize("extras", [{}, {"lambda1": 0.2, "lambda2": 0.3}])
@pytest.mark.parametrize("dense", [False, True])
def test_the_matrix_interface_gives_the_formulas_fit(extras, dense):
    formula = f'y_count ~ {FUSED.replace("gflasso", "ggflasso")} + p(cover, pen="grouplasso")'
    formula += ' + p(power, pen="flasso") + p(band) + p(power, band, pen="2dflasso")'
    options = {
        "family": "poisson",
        "lambda_": 0.01,
        "pen_weights": "glm.stand",
        "adj_matrix": {"region": RING},
        **extras,
    }
    fit = glmsmurf(formula, data=DATA, **options)
    x = fit.X.toarray() if dense else fit.X
    layout = {name: getattr(fit, name) for name in ("pen_cov", "n_par_cov", "group_cov", "refcat_cov")}
    same = glmsmurf_fit(x, fit.y, **layout, **options)
    assert values(same) == pytest.approx(values(fit), abs=1e-6)
    assert smurf.predict_reest(same, x) == pytest.approx(smurf.predict_reest(fit, DATA), abs=1e-6)


def test_the_matrix_interface_fuses_numeric_columns():
    x, y = DATA[["mileage", "noise", "w", "log_exposure"]].to_numpy(), DATA["y_normal"].to_numpy()
    fit = glmsmurf_fit(x, y, pen_cov={"lags": "flasso"}, n_par_cov={"lags": 4}, lambda_=0.02)
    b = cp.Variable(5)
    assert_no_higher(
        cp.sum_squares(y - b[0] - x @ b[1:]) / 1400 + 0.02 * cp.norm1(cp.diff(cp.hstack([0, b[1:]]))), b, values(fit)
    )


def test_returned_weights_can_be_given_again():
    options = {"formula": f"y_normal ~ {FUSED}", "data": DATA, "lambda_": 0.01}
    fit = glmsmurf(pen_weights="glm.stand", **options)
    for given in (fit.pen_weights, list(fit.pen_weights.values())):
        assert_series_equal(glmsmurf(pen_weights=given, **options).coefficients, fit.coefficients)


@pytest.mark.parametrize("standardize", [True, False])
def test_a_two_level_lasso_is_split_evenly(standardize):
    fit = glmsmurf("y_normal ~ p(fuel)", data=DATA, lambda_=0.01, standardize=standardize)
    slow = glmsmurf(
        "y_normal ~ p(fuel)",
        data=DATA,
        lambda_=0.01,
        standardize=standardize,
        control={"algorithm": "smurf", "epsilon": 1e-14},
    )
    assert values(fit)[1] == pytest.approx(-values(fit)[2])
    assert fit.predict() == pytest.approx(slow.predict(), abs=1e-5)


def test_a_binned_grid_equals_the_same_grid_under_plain_names():
    bins = pd.Categorical(DATA["age"].astype(int) // 20 * 20)
    data = DATA.assign(**{"age.binned": bins, "decade": bins})
    main = 'y_normal ~ p(age, pen="flasso") + p(power, pen="flasso") + '
    fit = glmsmurf(main + 'p(age.binned, power, pen="2dflasso")', data=data, lambda_=0.005)
    weights = [
        [0],
        *(fit.pen_weights[name] for name in ("age", "power")),
        [1e6] * 2,
        fit.pen_weights["inter.age.binned.power"],
    ]
    plain = glmsmurf(
        main + 'p(decade, pen="flasso") + p(decade, power, pen="2dflasso")',
        data=data,
        lambda_=0.005,
        pen_weights=weights,
    )
    assert fit.coefficients.index[-1] == "inter.age.binned.power60.4"
    assert fit.predict(data) == pytest.approx(plain.predict(), abs=1e-6)


def test_gam_weights_recover_a_plane_on_a_binned_grid():
    a, b = DATA["age"].astype(int), DATA["power"].astype(int)
    inside = (a >= 40) & (b > 1)
    data = DATA.assign(
        **{"age.binned": pd.Categorical(a // 20 * 20)},
        y=a / 50 + b + inside * (1 + a / 10 + 3 * b) + DATA["noise"] / 1e4,
    )
    formula = 'y ~ p(age, pen="flasso") + p(power, pen="flasso") + p(age.binned, power, pen="2dflasso")'
    u = glmsmurf(formula, data=data, lambda_=0.01, pen_weights="gam").pen_weights
    # The bins' medians are 47.5 and 67.5. The first cell's rows are |β|, then its steps along power and age.
    assert u["power"][0] / u["inter.age.binned.power"][:3] == pytest.approx([1 + 4.75 + 6, 3, 2], rel=1e-2)


def test_gam_weights_recover_a_plane_on_a_map():
    code = DATA["region"].cat.codes.to_numpy()
    lat, lon = np.array([0, 1, 2, 2, 1, 0.0]), np.array([0, 0, 0.5, 2, 3, 3.0])
    effect = lat + 2 * lon
    data = DATA.assign(**{"region.lat": lat[code], "region.lon": lon[code]}, y=effect[code] + DATA["noise"] / 1e4)
    u = glmsmurf(
        'y ~ p(region, pen="ggflasso")', data=data, lambda_=0.01, pen_weights="gam", adj_matrix=RING
    ).pen_weights["region"]
    products = u * np.abs(effect[[1, 2, 3, 4, 5, 5]] - effect[[0, 1, 2, 3, 0, 4]])
    assert products == pytest.approx(products[0], rel=1e-3)


@pytest.mark.filterwarnings("ignore:.*is best at the lower end of the grid")
@pytest.mark.parametrize("extras", [{}, {"lambda1": 0.5}, {"lambda2": 1}])
def test_lambda_max_is_exact(extras):
    formula = 'y_count ~ p(age, pen="flasso", refcat=40) + p(region, pen="gflasso")'
    formula += ' + p(cover, pen="grouplasso", group=1) + p(noise, pen="grouplasso", group=1)'
    options = {"formula": formula, "family": "poisson", "data": DATA, "pen_weights": "stand", **extras}
    largest = glmsmurf(lambda_="is.aic", control={"lambda_length": 2}, **options).lambda_vector[0]
    assert glmsmurf(lambda_=largest, **options).rank == 1 < glmsmurf(lambda_=0.9999 * largest, **options).rank


@pytest.mark.parametrize("method", ["cv.mse", "cv.dss", "cv1se.dev"])
def test_the_standard_error_multiplier(method):
    def chosen(multiplier):
        control = smurf.glmsmurf_control(lambda_length=15, se_multiplier=multiplier)
        return glmsmurf(f"y_count ~ {FUSED}", "poisson", DATA, lambda_=method, control=control, random_state=1)

    fit = chosen(0)
    assert fit.lambda_ == fit.lambda_vector[fit.lambda_measures[method[-3:]].mean(axis=1).argmin()]
    assert (chosen(3).lambda_ > fit.lambda_) == method.startswith("cv1se")
    assert fit.lambda_coefficients is None


def test_prediction_residuals_and_clusters():
    fit = glmsmurf(f"y_count ~ {FUSED}", "poisson", DATA, offset="log_exposure", lambda_=0.02, pen_weights="glm.stand")
    terms = fit.predict(DATA, type="terms")
    assert list(terms) == ["age", "region", "mileage", "fuel"]
    assert terms.to_numpy() == pytest.approx(fit.predict(type="terms").to_numpy())
    assert fit.predict(DATA, 0) == pytest.approx(terms.sum(axis=1).to_numpy() + fit.coefficients["Intercept"])
    assert smurf.predict_reest(fit, DATA, type="response") == pytest.approx(smurf.fitted_reest(fit).to_numpy())
    assert (smurf.residuals_reest(fit) ** 2).sum() == pytest.approx(smurf.deviance_reest(fit))
    assert (lqa.residuals(fit) ** 2).sum() == pytest.approx(lqa.deviance(fit))
    clusters = fit.clusters()
    age = clusters.query("predictor == 'age'").set_index("level")
    assert list(age.index) == list(DATA["age"].cat.categories)
    assert age.loc["40"].tolist() == ["age", 0, 0, 0]
    assert age.loc["20", "effect_reest"] == smurf.coef_reest(fit)["age20"]
    assert (age.groupby("cluster")["effect"].nunique() == 1).all()
    assert len(clusters.query("cluster > 0").groupby(["predictor", "cluster"])) == fit.rank - 1


def test_without_reestimation():
    fit = glmsmurf(f"y_normal ~ {FUSED}", data=DATA, lambda_=0.02, control={"reest": False})
    assert fit.aic_reest is None
    assert "Re-estimated" not in str(fit.summary())
    with pytest.raises(ValueError, match="not re-estimated"):
        fit.predict(reest=True)
    for name in ("coef", "coefficients", "fitted", "deviance", "residuals", "resid", "predict"):
        with pytest.warns(lqa.DataWarning, match="not re-estimated"):
            assert np.array_equal(getattr(smurf, f"{name}_reest")(fit), getattr(smurf, name)(fit))


def test_an_unpenalized_column_on_a_huge_scale_is_not_rounded_away():
    fit, scaled = (
        glmsmurf("y_normal ~ p(cover) + mileage", data=data, lambda_=0.01)
        for data in (DATA, DATA.assign(mileage=DATA["mileage"] * 1e8 + 1e12))
    )
    assert scaled.coefficients["mileage"] * 1e8 == pytest.approx(fit.coefficients["mileage"])


@pytest.mark.parametrize("algorithm", ["newton", "smurf"])
def test_the_iteration_limit_is_reported(algorithm):
    with pytest.warns(lqa.ConvergenceWarning, match="maxiter"):
        fit = glmsmurf(
            f"y_count ~ {FUSED}", "poisson", DATA, lambda_=0.01, control={"maxiter": 1, "algorithm": algorithm}
        )
    assert not fit.converged


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ('p(mileage, pen="flasso")', {}, "'mileage' is numeric"),
        ('p(age, pen="flasso", refcat=41)', {}, "refcat of 'age' '41'"),
        ('p(age, band, pen="2dflasso")', {}, "main effect for 'age'"),
        ("p(age, band)", {}, "needs one predictor"),
        ("p(age) + age", {}, "'age' are in the formula twice"),
        ("age:band", {}, "interaction"),
        ("0 + age", {}, "always fits an intercept"),
        ('p(region, pen="ggflasso")', {}, "needs adj_matrix"),
        ('p(region, pen="ggflasso")', {"adj_matrix": RING.iloc[1:, 1:]}, "lacks 'A'"),
        ('p(region, pen="ggflasso")', {"adj_matrix": RING * np.tri(6)}, "symmetric"),
        ("p(region)", {"pen_weights": {"region": [1, 2]}}, "length 2.*6 rows"),
        ("p(region)", {"lambda_": "cv.dev", "control": {"k": 701}}, "more folds"),
        ("p(region)", {"lambda_": "oos.dev", "control": {"validation_index": [700]}}, "out of range"),
        (
            "p(noise) + region",
            {"lambda_": "oos.dev", "control": {"validation_index": DATA["region"] == "C"}},
            "'C' of 'region'",
        ),
        ("p(factor(mileage > 27.5)) + I(noise == max(noise))", {"lambda_": "cv.dev"}, r"fold \d.*'TRUE'.*unpenalized"),
        ("region", {"lambda_": "is.aic"}, "no λ to choose"),
    ],
)
def test_a_bad_model_is_explained(right, options, message):
    with pytest.raises(ValueError, match=message):
        glmsmurf(f"y_normal ~ {right}", data=DATA, **{"lambda_": 0.1, **options})
