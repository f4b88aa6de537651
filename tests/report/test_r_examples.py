"""Arguments, fields and pictures that R's examples use."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import lqa
from lqa import smurf
from lqa.smurf import glmsmurf, glmsmurf_control

FORMULA = 'y ~ p(x) + p(z) + p(g, pen="flasso")'


def test_the_uncorrected_garrote_reaches_rs_minimum():
    rng = lqa.RRandom(1234)
    x = rng.rnorm(250).reshape(50, 5, order="F")
    for column in (1, 2):
        x[:, column] = x[:, 0] + rng.rnorm(50, sd=0.1)
    rng.rnorm(50)
    y = rng.rbinom(50, 1, expit(x @ [1, 2, 0, 0, -1]))
    options = {"family": "binomial", "n_fold": 5, "corrected": False, "random_state": rng}
    losses = np.asarray(lqa.cv_nng(y, x, lambda_nng=[[0.01, 0.1, 1, 5, 10]], **options).loss_mat)[:, 0]
    assert_allclose(losses, [18.70068, 19.01824, 16.39865, 14.39665, 14.50210], rtol=1e-3)  # R's example


def test_summary_takes_a_dispersion(df):
    fit = lqa.lqa("y ~ x", df, penalty=lqa.lasso(1))
    report = lqa.summary(fit, dispersion=2.5)
    assert "family taken to be 2.5)" in str(report)
    assert (report.dispersion, fit.summary().dispersion) == (2.5, fit.dispersion)
    with pytest.raises(ValueError, match="dispersion must be a finite number > 0"):
        fit.summary(dispersion=0)


def test_lambda_check():
    assert lqa.lambda_check([0, 2]) is None
    with pytest.raises(ValueError, match="lambda_ must be a finite number >= 0, not -1"):
        lqa.lambda_check([1, -1])
    with pytest.raises(TypeError, match="lambda_ must be a number, not None"):
        lqa.lambda_check(None)


def test_the_manuals_x_star_and_p_imat_give_the_hat_matrix(df):
    fit = lqa.lqa("I(y > 0) ~ x + g", df, family="binomial", penalty=lqa.lasso(0.3), conv_eps=1e-9)
    x_star = fit.weights.to_numpy()[:, None] * (fit.x - fit.mean_x) / fit.norm_x
    p_imat = x_star.T @ x_star + fit.fit_obj.Amat
    assert np.trace(np.linalg.solve(p_imat, x_star.T @ x_star)) == pytest.approx(fit.rank)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"lambda_min": 2, "lambda_max": 1}, r"lambda_min \(2\) is above lambda_max \(1\)"),
        ({"oos_prop": 1}, "would hold out every row"),
        ({"validation_index": [1.5, 2]}, "validation_index holds 1.5"),
        ({"validation_index": -1}, "validation_index holds -1"),
        ({"validation_index": ["a"]}, "'validation_index' must be numeric"),
        ({"ncores": 0}, "ncores cannot be 0"),
        ({"ncores": 1.5}, "ncores must be a whole number"),
    ],
)
def test_the_control_is_checked_at_once(settings, message):
    with pytest.raises(ValueError, match=message):
        glmsmurf_control(**settings)


def test_the_printed_objective_is_the_one_that_is_minimized(df):
    fit = glmsmurf("y ~ p(x) + p(w)", data=df.assign(x=100 * df["x"]), lambda_=0.05)
    penalty = (fit.coefficients[["x", "w"]].abs() * [100, 1] * df[["x", "w"]].std()).sum()
    line = next(line for line in str(fit.summary(12)).splitlines() if line.startswith("Objective"))
    penalized, reestimated = map(float, line.split()[1:])
    assert penalized == pytest.approx(fit.deviance / 400 + 0.05 * penalty)
    assert penalized < reestimated


@pytest.mark.parametrize("method", ["exact", "lqa_update2", "glmsmurf"])
def test_a_wide_fit_prints_without_its_zeros(method, rng):
    x = rng.normal(size=(60, 150))
    y = 3 * x[:, 7] + rng.normal(size=60)
    if method == "glmsmurf":
        fit = smurf.glmsmurf_fit(x, y, pen_cov=["lasso"], n_par_cov=[150], lambda_=1.5)
    else:
        fit = lqa.lqa(x, y, penalty=lqa.lasso(10), method=method)
    for text in (repr(fit), repr(fit.summary())):
        assert "x8" in text and "x9" not in text and "(149 zeros are not shown)" in text


def test_a_wide_ridge_prints_its_small_slopes(rng):
    fit = lqa.lqa(rng.normal(size=(60, 150)), rng.normal(0, 1e-4, 60), penalty=lqa.ridge(3))
    assert set(fit.coefficients.index) <= set(repr(fit).split())


def test_a_formula_of_several_lines_prints_in_one(df):
    fit = glmsmurf('y ~ p(x, pen="lasso")\n        + p(z)', data=df, lambda_=0.01)
    assert fit.call.startswith("""glmsmurf('y ~ p(x, pen="lasso") + p(z)', """)


def test_stability_selection_counts_groups(rng):
    x = rng.normal(size=(100, 40))
    options = {"penalty_family": "group_lasso", "groups": np.arange(40) // 4, "max_selected": 1, "n_pairs": 5}
    stable = lqa.stability_selection(x, x[:, :4].sum(axis=1) + rng.normal(size=100), random_state=0, **options)
    assert "1 of 10 groups, or 4 of 40 columns (*)" in str(stable)
    assert stable.plot().get_title().startswith("1 of 10 groups")


def test_plots_take_a_title(df):
    fit = glmsmurf(FORMULA, data=df, lambda_="cv1se.dev", control={"lambda_length": 8}, random_state=0)
    axes = [draw(fit, main="$x") for draw in (smurf.plot, smurf.plot_reest, smurf.plot_lambda)]
    axes.append(lqa.plot_lqa("y ~ x", df, penalty_family="lasso", lambdaseq=[1, 2], main="$x").ax)
    assert [(ax.get_title(), ax.title.get_parse_math()) for ax in axes] == [("$x", False)] * 4


def test_plot_lambda_has_rs_lines_and_keeps_its_legend_on_a_given_figure(df):
    fit = glmsmurf(FORMULA, data=df, lambda_="cv1se.dev", control={"lambda_length": 20}, random_state=0)
    folds, (figure, ax) = fit.lambda_measures["dev"], plt.subplots()
    best = folds.mean(axis=1).argmin()

    def marks(ax):
        lines = [line for line in ax.lines if len(line.get_xdata()) == 2]
        return [(line.get_linestyle(), line.get_xdata()[0] or line.get_ydata()[0]) for line in lines]

    limit = pytest.approx(folds[best].mean() + folds[best].std(ddof=1) / np.sqrt(5))
    assert marks(fit.plot_lambda(ax)) == [("--", fit.lambda_), (":", fit.lambda_vector[best]), (":", limit)]
    assert marks(fit.plot_lambda(cv1se=False)) == [("--", fit.lambda_)]
    figure.canvas.draw()
    assert ax.get_legend().get_window_extent().y1 <= figure.bbox.height
