"""Real worker processes, and their deaths."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from qdecast import Forecaster, QdecastError, cluster
from qdecast.parallel import Pool, dask_cluster
from qdecast.progress import listening


def test_local_processes_outlive_deaths_and_name_the_task_at_fault(tmp_path):
    def work(number):
        first_try = not (mark := Path(tmp_path, str(number))).exists()
        mark.touch()
        if number == 3 or (number == 1 and first_try):
            os._exit(1)
        return number * 10

    assert dict(Pool(2).map(work, range(5))) == {0: 0, 1: 10, 2: 20, 3: None, 4: 40}


@pytest.mark.filterwarnings("ignore")
def test_dask_gives_the_same_even_if_a_worker_dies(table, assert_holds):
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "processes": True, "dashboard_address": None}
    expected, killed = Forecaster().fit(table, horizon=3).predict(3), []

    def kill_a_worker(label, done, total):
        if label == "Partitions" and done == 1:
            killed.append(min(workers.values()))
            os.kill(killed[0], signal.SIGKILL)

    with LocalCluster(n_workers=2, threads_per_worker=2, **options) as local:
        with dask_cluster(local.scheduler_address):
            assert_frame_equal(
                Forecaster().fit(table, horizon=3).predict(3), expected, check_exact=True
            )
        with Client(local) as client, listening(kill_a_worker):
            workers = client.run(os.getpid)
            with pytest.raises(QdecastError, match="cannot see"):
                Pool(client=client).check_reach([Path("/no/such/folder")])
            outcome = cluster.forecast(dd.from_pandas(table, npartitions=6), 3, out="f")
    assert killed and outcome.failures.empty
    assert_holds("f", expected)


def test_a_fresh_process_reads_periods_as_times(write):
    months = pd.period_range("2020-01", periods=3, freq="M")
    write(pd.DataFrame({"ds": months, "y": [1.0, 2, 3]}), files=1)
    code = "import qdecast; print(qdecast.read_table('data/0.parquet')['ds'][2])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).startswith("2020-03")
