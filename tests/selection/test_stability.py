"""Stability selection where several columns enter at once."""

import numpy as np
import pandas as pd
import pytest
from small_cases import with_warnings

from lqa import DataWarning, enet, group_lasso, stability_selection


def strong_signals():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 20))).add_prefix("v")
    return data, 3 * data["v0"] + rng.normal(size=200), rng


@pytest.fixture
def signal():
    rng = np.random.default_rng(0)
    d = pd.DataFrame(rng.normal(size=(200, 12)), columns=[f"v{k}" for k in range(12)])
    return d.assign(y=5 * d["v0"] + 0.3 * rng.normal(size=200))


def test_stability_selection_keeps_a_factor_with_more_columns_than_the_default_limit():
    data, _, rng = strong_signals()
    level = rng.integers(6, size=200)
    data = data.assign(
        f=np.array(list("ABCDEF"))[level], y=np.array([0, 5, -5, 8, 3, -7])[level] + rng.normal(size=200)
    )
    stable = stability_selection("y ~ .", data=data, penalty_family=group_lasso, n_pairs=5, random_state=0)
    assert stable.selected == ["fB", "fC", "fD", "fE", "fF"]


def test_stability_selection_keeps_a_duplicated_signal():
    x, y, _ = strong_signals()
    options = {"penalty_family": enet, "offset_values": [None, 0.1], "max_selected": 1, "n_pairs": 5, "random_state": 0}
    with pytest.warns(DataWarning, match="In 10 of 10 half samples.*beyond max_selected=1"):
        stable = stability_selection(x.assign(twin=x["v0"]), y, **options)
    assert stable.frequencies[["v0", "twin"]].tolist() == [1, 1]


def test_stability_selection_keeps_the_signal_beside_columns_that_bounds_force_in():
    x, y, _ = strong_signals()
    options = {"lower": {"v5": 0.01, "v6": 0.01, "v7": 0.01}, "max_selected": 2, "n_pairs": 5, "random_state": 0}
    assert stability_selection(x, y, **options).selected == ["v0", "v5", "v6", "v7"]


def test_stability_with_an_odd_number_of_rows(signal):
    y = np.r_[np.arange(197) % 2, 2, 2]
    stable = stability_selection(signal.iloc[:199, :4], y, family="multinomial", n_pairs=2, random_state=0)
    assert list(stable.frequencies.index) == ["v0", "v1", "v2", "v3"]
    # Each column is in or out in each of four half samples.
    assert set(4 * stable.frequencies) <= {0, 1, 2, 3, 4} and stable.frequencies.any()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_stability_with_the_multiprocessing_back_end(signal):
    import joblib

    with joblib.parallel_config("multiprocessing"):
        stable = stability_selection("y ~ .", data=signal, n_pairs=2, random_state=0, n_jobs=2)
    assert stable.frequencies["v0"] == 1
    assert stable.frequencies.equals(stability_selection("y ~ .", data=signal, n_pairs=2, random_state=0).frequencies)


def test_a_group_counts_once_and_a_forced_column_not_at_all():
    data, y, rng = strong_signals()
    level = rng.integers(6, size=200)
    data = data.assign(f=np.array(list("ABCDEF"))[level], y=y + 3 * level)
    stable = stability_selection("y ~ .", data, penalty_family=group_lasso, max_selected=2, n_pairs=3, random_state=0)
    assert stable.selected == ["v0", "fB", "fC", "fD", "fE", "fF"] and stable.bound == pytest.approx(4 / (0.5 * 21))
    stable = stability_selection(data.iloc[:, :20], y, lower={"v5": 0.01}, max_selected=1, n_pairs=3, random_state=0)
    assert stable.selected == ["v0", "v5"] and stable.bound == pytest.approx(1 / (0.5 * 19))


def test_columns_that_enter_together_are_kept_and_count_in_the_bound():
    x, y, _ = strong_signals()
    options = {"penalty_family": enet, "offset_values": [None, 0.1], "max_selected": 1, "n_pairs": 2, "random_state": 0}
    with pytest.warns(DataWarning, match="beyond max_selected=1"):
        stable = stability_selection(x.assign(twin=x["v0"]), y, **options)
    assert stable.selected == ["v0", "twin"] and stable.bound == pytest.approx(4 / (0.5 * 21))


def test_duplicates_that_share_their_votes_are_named():
    x, y, _ = strong_signals()
    x = x.assign(inches=x["v0"] / 2.54)
    stable, said = with_warnings(
        lambda: stability_selection(x, y, max_selected=1, threshold=0.95, n_pairs=20, random_state=0)
    )
    assert not stable.selected and "'v0', 'inches' are the same but for their unit" in said
