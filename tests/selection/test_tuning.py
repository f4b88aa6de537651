"""Cross-validation and paths beyond the recorded cases."""

import numpy as np
import pandas as pd
import pytest
from reference import table
from scipy import sparse
from simulated import all_penalties, simulate, standardized

import lqa

FOLDS = [np.arange(fold, 80, 3) for fold in range(3)]


def by_hand(x, y, penalty, folds, weights, offset, **options):
    for fold in folds:
        train = np.delete(np.arange(len(y)), fold)
        fit = lqa.lqa(x[train], y[train], penalty=penalty, weights=weights[train], offset=offset[train], **options)
        yield lqa.bic_loss(lqa.predict_lqa(fit, x[fold], y[fold], weights[fold], offset[fold]))


def family_of(penalty):
    """The constructor's options, and three candidates around the penalty."""
    first, *others = np.ravel(penalty.lambda_)
    options = {"al_weights": np.linspace(0, 3, 6)} if penalty.penalty == "adaptive_lasso" else {}
    options |= {"groups": np.arange(6) // 3} if penalty.penalty == "group_lasso" else {}
    options |= {"corrected": "corrected=True" in repr(penalty)} if "corrected" in repr(penalty) else {}
    return options, [[first + 0.01, 2 * first + 0.5], *([value] for value in others)]


@pytest.mark.filterwarnings("ignore::lqa.ConvergenceWarning")
@pytest.mark.parametrize("method", ["lqa_update2", "exact"])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("name", all_penalties(6))
def test_batches_and_warm_starts_give_the_fits_made_one_by_one(name, family, method):
    (x, y), penalty = simulate(family), all_penalties(6)[name]
    arguments, candidates = family_of(penalty)
    if (method, family) == ("exact", "binomial") and name in ("scad", "mcp"):
        pytest.skip("these have several minima, and a path need not find the one that a single fit does")
    options = {
        "family": family,
        "method": method,
        "weights": np.arange(80.0) % 5,
        "offset": np.linspace(0, 0.5, 80),
        "max_steps": 300,
    }
    cv = lqa.cv_lqa(
        y,
        x,
        penalty_family=type(penalty),
        lambda_candidates=candidates,
        cv_folds=FOLDS,
        loss_func="bic.loss",
        **arguments,
        **options,
    )
    for first, losses in zip(candidates[0], cv.loss_mat, strict=True):
        single = type(penalty)([first, *np.ravel(candidates[1:])], **arguments)
        assert losses == pytest.approx(list(by_hand(x, y, single, FOLDS, **options)), rel=1e-7)


@pytest.mark.filterwarnings("ignore::lqa.ConvergenceWarning")
def test_a_fit_that_needs_recovery_leaves_the_batch():
    rng = np.random.default_rng(3)
    x = rng.normal(size=(60, 2))
    y, family = rng.poisson(np.exp(1.5 * x[:, 0])), lqa.poisson("identity")
    path = lqa.plot_lqa(x, y, family, "ridge", lambdaseq=[0.001, 100], really_plot=False)
    for strength, row in path.coefficients.iterrows():
        assert row.to_numpy() == pytest.approx(lqa.lqa(x, y, family, lqa.ridge(strength)).coefficients.to_numpy())


def test_default_folds_are_rs():
    x, y = simulate()
    cv = lqa.cv_lqa(y, x, lambda_candidates=[[1]], n_fold=3, random_state=lqa.RRandom(1))
    order = lqa.RRandom(1).sample(80)
    assert [fold.tolist() for fold in cv.cv_folds] == [order[k::3].tolist() for k in range(3)]


def test_one_row_folds():
    x, y = simulate(n=15, p=2)
    cv = lqa.cv_lqa(y, x, penalty_family="ridge", lambda_candidates=[[0, 1]], n_fold=15, loss_func="squared_loss")
    design = np.column_stack((np.ones(15), x))
    hat = design @ np.linalg.pinv(design)
    assert cv.mean_array[0] == pytest.approx(np.mean(((y - hat @ y) / (1 - hat.diagonal())) ** 2))


def test_a_formula_counts_folds_in_the_data_as_given():
    data, folds = table("mixed"), [np.arange(k, 150, 3) for k in range(3)]
    options = {"lambda_candidates": [[0.1, 1]], "weights": "b"}
    cv = lqa.cv_lqa("y ~ a + gappy + town", data=data, cv_folds=folds, **options)
    complete = data.dropna()
    expected = lqa.cv_lqa(
        "y ~ a + gappy + town",
        complete,
        cv_folds=[np.flatnonzero(complete.index % 3 == k) for k in range(3)],
        **options,
    )
    assert cv.loss_mat == pytest.approx(expected.loss_mat)
    held_out = lqa.cv_lqa(
        "y ~ a + gappy + town",
        data.drop(folds[0]),
        x_vali=complete[complete.index % 3 == 0],
        weights_vali="b",
        **options,
    )
    assert held_out.loss_mat == pytest.approx(cv.loss_mat[:, 0])


@pytest.mark.parametrize(
    ("tune", "grid"), [(lqa.cv_lqa, {"lambda_candidates": [1]}), (lqa.cv_nng, {"lambda_nng": [1], "corrected": True})]
)
def test_bad_folds_are_named(tune, grid):
    x, _ = simulate()
    y = 1 * (np.arange(80) < 2)
    for options, message in [
        ({"cv_folds": [[5, 6], [0, 1]]}, "fold 2.*one class.*stratify"),
        ({"n_fold": 81}, "more folds than the 80 rows"),
        ({"cv_folds": [[0, 5], [5, 6]]}, "fold 2.*overlaps fold 1 in row 5"),
        ({"cv_folds": [[0], [80]]}, "fold 2.*80.*zero-based"),
        ({"cv_folds": [[0], []]}, "fold 2.*no row"),
        ({"cv_folds": FOLDS, "n_fold": 4}, "n_fold=4"),
    ]:
        with pytest.raises(ValueError, match=message):
            tune(y, x, family="binomial", **grid, **options)
    with pytest.warns(lqa.DataWarning, match="fold 2, the columns 'x2' are constant"):
        tune(x[:, 0], np.column_stack((x[:, 1], np.arange(80) == 1)), cv_folds=FOLDS, **grid)
    data = pd.DataFrame({"y": x[:, 0], "town": ["rare", *["a", "b"] * 39, "a"]})
    with pytest.warns(lqa.DataWarning, match="fold 1.*'townrare'"):
        tune("y ~ town", data, cv_folds=FOLDS, **grid)


@pytest.mark.parametrize("seed", range(5))
def test_stratified_folds_share_a_rare_class(seed):
    y = 1 * (np.arange(80) < 4)
    cv = lqa.cv_lqa(
        y, simulate()[0], family="binomial", lambda_candidates=[1], n_fold=4, stratify=True, random_state=seed
    )
    assert [y[fold].sum() for fold in cv.cv_folds] == [1] * 4


@pytest.mark.parametrize("method", ["lqa_update2", "exact"])
def test_a_failing_candidate_is_nan_under_one_warning(method):
    x, y = simulate()
    with pytest.warns(lqa.ConvergenceWarning, match=r"3 failed.*ridge\(0\).*singular") as caught:
        cv = lqa.cv_lqa(
            y, x[:, [0, 0, 1]], penalty_family="ridge", lambda_candidates=[0, 1, 2], cv_folds=FOLDS, method=method
        )
    assert len(caught) == 1
    assert np.isnan(cv.mean_array).tolist() == [True, False, False]
    assert cv.lambda_opt == [1]


def test_unconverged_candidates_keep_their_loss():
    x, y = simulate()
    with pytest.warns(lqa.ConvergenceWarning, match="did not converge") as caught:
        cv = lqa.cv_lqa(y, x, lambda_candidates=[1e-6, 8], cv_folds=FOLDS, max_steps=3, loss_func="dev_loss")
    assert len(caught) == 1
    assert np.isfinite(cv.loss_mat).all()
    assert "edge of its grid; a smaller" in str(cv)


def test_the_one_standard_error_rule_on_an_automatic_grid():
    x, y = simulate("binomial", 200, 12)
    options = {"family": "binomial", "method": "exact", "loss_func": "dev_loss", "random_state": 0}
    cv, simpler = lqa.cv_lqa(y, x, **options), lqa.cv_lqa(y, x, rule="1se", **options)
    (grid,), best = cv.lambda_candidates, cv.best_pos[0]
    assert grid == pytest.approx(lqa.lqa_path(x, y, "binomial", n_lambda=50).lambdaseq)
    bound = cv.mean_array[best] + cv.loss_mat[best].std(ddof=1) / np.sqrt(5)
    assert simpler.lambda_opt == cv.lambda_1se == grid[cv.mean_array <= bound].max() > cv.lambda_opt
    assert simpler.best_obj.penalty == lqa.lasso(cv.lambda_1se)
    assert cv.to_frame().query("best")["lambda1"].tolist() == [cv.lambda_opt]


def test_the_garrotes_best_fit_uses_all_rows_only_when_corrected():
    x, y = simulate()
    with pytest.warns(lqa.RCompatibilityWarning, match="The garrote follows R's code") as caught:
        assert lqa.cv_nng(y, x, lambda_nng=[0.1, 1], cv_folds=FOLDS).best_obj.nobs == 80 - len(FOLDS[-1])
    assert len(caught) == 1
    assert lqa.cv_nng(y, x, lambda_nng=[0.1, 1], cv_folds=FOLDS, corrected=True).best_obj.nobs == 80


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize(
    ("name", "fixed", "options"),
    [
        ("lasso", None, {}),
        ("adaptive_lasso", None, {"al_weights": [0, 1, 2, np.inf, 1e-3, 5]}),
        ("enet", [None, 0.5], {}),
        ("genet", [None, 0.5, 1.5], {}),
        ("scad", None, {}),
        ("fused_lasso", [None, 0.2], {}),
        ("fused_lasso", [0.05, None], {}),
        ("oscar", [None, 0.5], {}),
        ("licb", [None, 0.02], {"corrected": True}),
        ("licb", [0, None], {"corrected": False}),
        ("group_lasso", None, {"groups": [0, 0, 0, 1, 1, 2]}),
    ],
)
def test_the_grid_starts_at_the_exact_largest_lambda(name, fixed, options, family):
    x, y = simulate(family)
    options = {
        "family": family,
        "penalty_family": name,
        "offset_values": fixed,
        "offset": np.linspace(0, 1, 80),
        **options,
    }
    automatic = lqa.lqa_path(x, y, n_lambda=2, **options)
    largest = automatic.lambdaseq[0]
    beyond, at, below = lqa.lqa_path(
        x, y, lambdaseq=largest * np.array([10, 1, 1 - 1e-5]), tol=1e-12, **options
    ).beta_mat
    assert at == pytest.approx(beyond, abs=1e-9)
    assert np.abs(below - at).max() > 1e-8 or np.count_nonzero(below) > np.count_nonzero(beyond)
    assert ((automatic.beta_mat[0] == 0) == (beyond == 0)).all()


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize(("n", "p", "order"), [(150, 4000, "F"), (150, 4000, "C"), (4000, 150, "F"), (200, 200, "C")])
def test_a_screened_path_meets_every_condition(n, p, order, family):
    x, y = simulate(family, n, p)
    path = lqa.lqa_path(np.asarray(x, order=order), y, family, n_lambda=40, lambda_min_ratio=0.01)
    scores = (y[:, None] - path.predict(x)).T @ standardized(x) / path.lambdaseq[:, None]
    assert path.converged.all()
    assert np.abs(scores).max() < 1 + 1e-4
    assert scores[path.beta_mat != 0] == pytest.approx(np.sign(path.beta_mat[path.beta_mat != 0]), abs=1e-4)
    assert path.df.tolist() == (1 + np.count_nonzero(path.beta_mat, axis=1)).tolist()
    assert not path.beta_mat[0].any() and path.beta_mat[1].any()


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_sparse_path_with_many_active_columns_equals_the_dense_one(family):
    rng = np.random.default_rng(0)
    x = sparse.random(1500, 900, 0.01, "csc", random_state=rng)
    y = x @ rng.normal(size=900) + rng.normal(size=1500)
    y = y if family == "gaussian" else y > 0
    ours, dense = (lqa.lqa_path(each, y, family, n_lambda=15, lambda_min_ratio=0.05) for each in (x, x.toarray()))
    assert ours.df[-1] > 400
    assert ours.beta_mat == pytest.approx(dense.beta_mat, abs=1e-4)


@pytest.mark.parametrize("name", ["ridge", "mcp", "penalreg"])
def test_a_path_holds_the_single_fits_in_the_order_given(name):
    x, y = simulate("poisson")
    grid = np.random.default_rng(0).permutation(lqa.lqa_path(x, y, "poisson", name, n_lambda=6).lambdaseq)
    path = lqa.plot_lqa(x, y, "poisson", name, lambdaseq=grid, method="exact")
    for k, strength in enumerate(grid):
        fit = lqa.lqa(x, y, "poisson", getattr(lqa, name)(strength), "exact")
        assert path.coefficients.iloc[k].to_numpy() == pytest.approx(fit.coefficients.to_numpy(), abs=1e-7)
        assert (path.deviance[k], path.df[k]) == pytest.approx((fit.deviance, fit.rank))
    assert path.df.min() < 1.1 and path.df.max() > 6.9
    assert path.to_frame().pivot(index="lambda", columns="term", values="estimate").shape == (6, 7)


def test_equivalent_data_give_the_same_grid():
    (x, y), w = simulate("poisson", 20, 30), np.arange(20) % 4 + 1
    weighted, repeated = (
        lqa.lqa_path(x, y, "poisson", weights=w, n_lambda=5),
        lqa.lqa_path(x.repeat(w, 0), y.repeat(w), "poisson", n_lambda=5),
    )
    assert weighted.lambdaseq == pytest.approx(repeated.lambdaseq)
    options = {"family": "poisson", "standardize": False, "n_lambda": 5}
    counts, rates = (
        lqa.lqa_path(x, y, offset=np.log(w / 3), **options),
        lqa.lqa_path(x, y / (w / 3), weights=w / 3, **options),
    )
    assert counts.lambdaseq == pytest.approx(rates.lambdaseq)
    assert counts.beta_mat == pytest.approx(rates.beta_mat, abs=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty_family": "enet"}, "offset_values"),
        ({"penalty_family": "enet", "offset_values": [1, 2]}, "exactly one None"),
        ({"penalty_family": "bridge", "offset_values": [1, None]}, "gamma is a shape"),
        ({"lambdaseq": [1, -1]}, "none below 0"),
    ],
)
def test_a_bad_path_is_explained(options, message):
    with pytest.raises(ValueError, match=message):
        lqa.lqa_path(*simulate(), **options)
