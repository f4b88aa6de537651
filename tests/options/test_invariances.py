"""What must not change a result, in any family: the order of the rows, units, and the size of a batch."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lqa
from lqa.smurf import glmsmurf

FAMILIES = {
    "gaussian": ("amount", lqa.gaussian()),
    "binomial": ("event", lqa.binomial()),
    "quasibinomial": ("event", lqa.quasibinomial("cloglog")),
    "poisson": ("count", lqa.poisson()),
    "quasipoisson": ("count", lqa.quasipoisson()),
    "negative_binomial": ("count", lqa.negative_binomial(3)),
    "Gamma": ("amount", lqa.Gamma("log")),
    "inverse_gaussian": ("amount", lqa.inverse_gaussian("log")),
    "tweedie": ("I(count * amount)", lqa.tweedie(1.5)),
    "quasi": ("amount", lqa.quasi("log", "mu^2")),
    "cox": ("Surv(entry, exit, event)", lqa.cox()),
    "multinomial": ("grade", lqa.multinomial()),
}
every_family = pytest.mark.parametrize("name", FAMILIES)


def sample(n, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.uniform(1, 2, n), "f": rng.choice(list("pqr"), n)})
    data["band"] = pd.Categorical(rng.choice(["low", "mid", "high"], n), ["low", "mid", "high"], ordered=True)
    data["k"], data["w"] = rng.integers(1, 4, n), rng.uniform(0.5, 2, n)
    mean = np.exp(0.5 * data["x"] + 0.5 * (data["f"] == "q"))
    data["amount"], data["count"] = rng.gamma(4, mean / 4), rng.poisson(mean)
    data["event"], data["entry"] = rng.binomial(1, mean / (1 + mean)), rng.integers(0, 5, n) / 10
    data["exit"] = data["entry"] + np.ceil(10 * rng.exponential(1 / mean)) / 10
    return data.assign(grade=np.array(["A", "B", "C"])[np.digitize(data["x"] + rng.normal(size=n), [-0.5, 0.5])])


DATA, NEW = sample(240, 0), sample(3000, 1)
RATES = [0.5, 2.0, 0.7]


def models(name, data, terms="x + z + f", smurf_terms='p(x, pen="flasso", bins=4) + p(z) + p(f, pen="gflasso")'):
    response, family = FAMILIES[name]
    settings = {"family": family, "data": data, "weights": "w"}
    fits = [lqa.lqa(f"{response} ~ {terms}", penalty=lqa.lasso(0.3), method="exact", **settings)]
    if name != "multinomial":
        fits.append(glmsmurf(f"{response} ~ {smurf_terms}", lambda_=0.01, **settings))
    if name not in ("cox", "multinomial"):
        fits.append(lqa.lqa(f"{response} ~ {terms}", penalty=lqa.lasso(0.3), **settings))
    return fits


def assert_alike(name, changed, new=NEW):
    """The fits to DATA and to `changed` say the same of NEW and of `new`."""
    for first, second in zip(models(name, DATA), models(name, changed), strict=True):
        against = {"type": "response", "reference": "sample" if name == "cox" else "zero"}
        assert_allclose(second.predict(new, **against), first.predict(NEW, **against), rtol=2e-6)
        assert second.deviance == pytest.approx(first.deviance, rel=1e-6)
        if name != "multinomial":
            ours, theirs = (fit.inference(rows[:400])["p_value"] for fit, rows in ((first, NEW), (second, new)))
            slopes = slice(int(name != "cox"), None)
            assert_allclose(theirs[slopes], ours[slopes], atol=1e-6)


@every_family
def test_shuffled_rows(name):
    assert_alike(name, DATA.sample(frac=1, random_state=0))


@every_family
def test_other_units(name):
    def converted(data):
        return data.assign(
            x=1e5 * data["x"] + 2e7, z=1e-4 * data["z"], entry=data["entry"] / 7e8, exit=data["exit"] / 7e8
        )

    assert_alike(name, converted(DATA), converted(NEW))


@every_family
def test_the_order_of_the_rows_and_the_units_leave_the_losses_of_given_folds(name):
    def losses(data):
        folds = [np.flatnonzero(data.index % 3 == k) for k in range(3)]
        settings = {"family": FAMILIES[name][1], "method": "exact", "n_lambda": 3, "lambda_min_ratio": 0.1}
        return lqa.cv_lqa(f"{FAMILIES[name][0]} ~ x + f", data, weights="w", cv_folds=folds, **settings)

    first, second = losses(DATA), losses(DATA.sort_values("f").assign(x=lambda data: 365 * data["x"]))
    assert_allclose([*second.mean_array[1:], *second.se_array[1:]], [*first.mean_array[1:], *first.se_array[1:]], 1e-6)


@every_family
def test_a_batch_of_one_against_a_batch_of_thousands(name, tmp_path):
    terms = 'ns(x, 2) + I(z - z[1] - np.mean(z)):f + I(band > "low") + RATES[k] + I(ordered(k) < 3):scale(z)'
    new = NEW.assign(z=NEW["z"].mask(NEW.index == 2), band=NEW["band"].astype(str))
    for fit in models(name, DATA, terms)[:2]:
        fit.save(tmp_path / "model.json")
        whole = fit.predict(new, type="response")
        assert np.flatnonzero(np.isnan(whole.reshape(len(new), -1)).any(axis=1)).tolist() == [2]
        for model in (fit, lqa.load(tmp_path / "model.json", {"np.mean": np.mean})):
            alone = [model.predict(row, type="response")[0] for row in (new[:1], new.iloc[1], dict(new.iloc[2]))]
            assert_allclose(alone, whole[:3], rtol=1e-12)
