"""Printed output, notebook views and plots."""

import itertools
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from reference import FOLDER, read_cases, table
from simulated import simulate

import lqa
from lqa import smurf


def without_calls(text):
    """A call is printed as Python, so it differs from R's."""
    text = re.sub(r"^(Call:\s+)?(lqa|cv.lqa)[.(].*\n(    \S.*\n)*", "", text, flags=re.MULTILINE)
    return [line.rstrip() for line in text.splitlines() if line.strip()]


def test_the_layout_is_rs():
    data = table("guide_text")
    x, y = data.drop(columns="y").to_numpy(), data["y"].to_numpy()
    folds = next(case["cv_folds"] for case in read_cases("cross_validation") if case["id"] == "guide-lasso")
    fit = lqa.lqa("y ~ x", {"y": y, "x": data.drop(columns="y")}, family="binomial", penalty=lqa.lasso(0.9))
    cv = lqa.cv_lqa(
        y, x, family="binomial", lambda_candidates=[[0.001, 0.05, 0.5, 1, 5]], cv_folds=folds, loss_func="dev_loss"
    )
    ours = "\n".join(map(str, (fit, lqa.summary(fit), cv, lqa.lasso(1.5), lqa.predict_lqa(fit, x[:3]))))
    theirs = (FOLDER / "printed.txt").read_text()
    # R's slips: it calls LQA boosting, and loses the intercept's name, which also narrows that table.
    theirs = theirs.replace("boosting iterations \nMinimum AIC reached after  212  iterations.", "iterations").replace(
        "dev.loss ", "dev_loss "
    )
    ours, theirs = without_calls(ours), without_calls(theirs)
    slip = next(k for k, line in enumerate(theirs) if line.split() == ["x1", "x2", "x3", "x4", "x5"])
    assert ours[slip + 1].split() == theirs[slip + 1].split()
    assert ours[:slip] + ours[slip + 2 :] == theirs[:slip] + theirs[slip + 2 :]


def test_the_call_is_the_users_and_nothing_is_printed_unasked(capsys):
    fit = lqa.lqa("y ~ a", table("mixed"), penalty=lqa.ridge(1), method="GBlockBoost")
    lqa.cv_lqa("y ~ a", table("mixed"), lambda_candidates=[1])
    assert fit.call == 'lqa("y ~ a", data=<DataFrame 150 x 10>, penalty=ridge(1), method="GBlockBoost")'
    assert "boosting iterations" in str(fit.summary())
    assert capsys.readouterr() == ("", "")


def test_digits_rounds_the_labels():
    x, y = simulate()
    text = str(lqa.cv_lqa(y, x, lambda_candidates=[1 / 3, 1e-7], control={"digits": 2}))
    assert "lambda1 = 0.33 " in text and "lambda1 = 1e-07" in text


@pytest.mark.parametrize("p", [3, 18, 150])
@pytest.mark.parametrize("exact", [False, True])
def test_curve_names_do_not_overlap(p, exact):
    x, y = simulate(n=200, p=p)
    ax = (
        lqa.lqa_path(x, y, n_lambda=10).plot()
        if exact
        else lqa.plot_lqa(x, y, penalty_family="ridge", lambdaseq=[1, 10]).ax
    )
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts if text.get_text()]
    assert len(boxes) == (p if p < 20 else 12)
    assert not any(first.overlaps(second) for first, second in itertools.combinations(boxes, 2))
    assert all(ax.figure.bbox.contains(box.x1, box.y1) for box in boxes)


def test_the_path_is_drawn_on_the_given_axes_with_the_mle():
    (x, y), ax = simulate(), plt.subplots()[1]
    path = lqa.plot_lqa(x, y, penalty_family=lqa.lasso, show_standardized=True, ax=ax)
    assert path.ax is ax
    assert ax.lines[0].get_xydata()[::-1] == pytest.approx(np.column_stack((path.s1, path.beta_mat[:, 0])))
    unpenalized = lqa.lqa(x, y, penalty=lqa.ridge(0)).fit_obj.coefficients[1:]
    assert np.array(ax.collections[0].get_offsets()[:, 1]) == pytest.approx(unpenalized)


@pytest.mark.parametrize(
    "candidates", [[[0, 0.1, 1]], [[0.1], [0.2, 0.5]], [[1, 0.1], [0.2, 0.5, 0.9]], [[1, 0.1], [0.2, 0.5], [2, 3]]]
)
def test_cross_validation_plots_a_curve_or_a_heat_map(candidates):
    x, y = simulate()
    cv = lqa.cv_lqa(
        y, x, penalty_family="lasso" if len(candidates) == 1 else "genet", lambda_candidates=candidates, random_state=0
    )
    ax = cv.plot()
    ax.figure.canvas.draw()
    drawn = ax.lines[0].get_ydata() if cv.mean_array.ndim == 1 else ax.images[0].get_array()
    assert np.min(drawn) == cv.mean_array.min()
    assert "lambda.opt" in str(cv)


def test_smurf_plots_and_summary():
    formula = 'y_normal ~ p(age, pen="flasso") + p(noise) + p(region)'
    fit = smurf.glmsmurf(formula, data=table("policies"), lambda_="cv1se.dev", pen_weights="glm.stand", random_state=0)
    for draw, coefficients in ((smurf.plot, fit.coefficients), (smurf.plot_reest, fit.coefficients_reest)):
        clusters = [line for line in draw(fit).lines if line.get_linestyle() == "None"]
        assert sorted(np.concatenate([line.get_ydata() for line in clusters])) == sorted(coefficients.iloc[1:])
        assert all(
            np.ptp(line.get_ydata()) == 0 and (line.get_marker() == "s") == (line.get_ydata()[0] == 0)
            for line in clusters
        )
    assert f"one standard error: {fit.lambda_:.4g}" in smurf.plot_lambda(fit).get_legend_handles_labels()[1]
    zero = fit.coefficients.index[fit.coefficients == 0][0]
    assert re.search(rf"{zero} +\* +\*\n", str(fit.summary()))
    assert "chosen by cv1se.dev" in str(fit)


def test_names_stay_text_in_plots_and_notebooks():
    x, y = simulate(p=2)
    data = pd.DataFrame({r"$\nonsense$": x[:, 0], "<b>": x[:, 1], "y": y, "f": ["<i>", "$a^$"] * 40})
    fit = smurf.glmsmurf(r"y ~ p(`$\nonsense$`) + `<b>` + p(f)", data=data, lambda_=0.01)
    path, cv = lqa.lqa_path("y ~ .", data, n_lambda=3), lqa.cv_lqa("y ~ `<b>`", data, lambda_candidates=[1])
    for ax in (fit.plot(), path.plot()):
        ax.figure.canvas.draw()  # as mathematics, these names would not parse
    for result in (fit, path, cv, cv.best_obj):
        html = result._repr_html_()
        assert "<b>" not in html and "<i>" not in html and "mathjax_ignore" in html
    assert "&lt;b&gt;" in cv.best_obj._repr_html_()
