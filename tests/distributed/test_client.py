"""What passes between a client and its cluster."""

import dask.dataframe as dd
import pytest
from distributed import Client
from numpy.testing import assert_allclose

import lqa
from lqa.smurf import glmsmurf

OPTIONS = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}


def exact(data):
    return lqa.lqa("y ~ x + z", data, penalty=lqa.lasso(0.01), method="exact")


def test_a_workers_warning_arrives_and_a_fit_outlives_a_restart(df):
    expected, ridge = exact(df).refit(), glmsmurf('y ~ p(g, pen="ridge")', data=df, lambda_=0.01)
    with Client(**OPTIONS) as client:
        with pytest.warns(lqa.DataWarning, match="'A' for 'a'") as caught:
            ridge.predict(lqa.distributed(dd.from_pandas(df.assign(g=df["g"].str.upper()), 4))).compute()
            client.get_events("warn")  # the warning was sent before this answer
        assert len([each for each in caught if each.category is lqa.DataWarning]) == 1
        frame = dd.from_pandas(df, 2)
        fit, of_persisted = exact(lqa.distributed(frame)), exact(lqa.distributed(frame.persist()))
        client.restart()
        assert_allclose(fit.refit().coefficients, expected.coefficients)
        with pytest.raises(RuntimeError, match="persisted on a cluster that has restarted"):
            of_persisted.refit()


def test_a_scheduler_without_the_package_is_named(df, monkeypatch):
    fit, rows = exact(df), lqa.distributed(dd.from_pandas(df, 2))
    with Client(processes=False, protocol="tcp", **OPTIONS) as client:
        monkeypatch.setattr(client, "run_on_scheduler", lambda *_: None)
        for call in (exact, fit.predict):
            with pytest.raises(RuntimeError, match="lqa cannot be imported on 'the scheduler' of the Dask cluster"):
                call(rows)
