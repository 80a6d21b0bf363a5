import os
import signal

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from qdecast import Forecaster, QdecastWarning
from qdecast.errors import notice
from qdecast.parallel import dask_cluster, parallel_map
from qdecast.progress import listening


@pytest.fixture(scope="module")
def many():
    rng = np.random.default_rng(0)
    waves = np.sin(np.arange(300)[:, None] / rng.uniform(1, 9, 24))
    return pd.DataFrame(waves + 0.1 * rng.normal(size=waves.shape)).add_prefix("s")


def by_name(model):
    return model.predict(20, 80).sort_values(["unique_id", "ds"], ignore_index=True)


def test_results_depend_on_neither_workers_nor_order(many):
    backwards = Forecaster(n_jobs=2).fit(many[many.columns[::-1]])
    assert_frame_equal(by_name(backwards), by_name(Forecaster().fit(many)), check_exact=True)


def test_notices_come_back_from_workers_in_order():
    with pytest.warns(QdecastWarning) as caught:
        parallel_map(notice, ["a", "b", "c"], 2, "Testing")
    assert [str(warning.message) for warning in caught] == ["a", "b", "c"]


def test_a_dask_cluster_gives_the_same_even_if_a_worker_dies(many):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "processes": True, "dashboard_address": None}
    killed = []

    def kill_a_worker(label, done, total):
        if done and not killed:
            killed.append(done < total)
            os.kill(min(workers.values()), signal.SIGKILL)

    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        with Client(cluster) as client:
            workers = client.run(os.getpid)
        with dask_cluster(cluster.scheduler_address), listening(kill_a_worker):
            spread = Forecaster().fit(many)
    assert killed == [True]
    assert_frame_equal(by_name(spread), by_name(Forecaster().fit(many)), check_exact=True)
