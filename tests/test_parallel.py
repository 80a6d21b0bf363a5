import errno
import os
import time
import warnings

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_info, threadpool_limits

from qdecast import Forecaster, QdecastError, QdecastWarning
from qdecast.errors import collected_notices, notice
from qdecast.parallel import parallel_map


def test_results_depend_on_neither_workers_nor_order():
    rng = np.random.default_rng(0)
    waves = np.sin(np.arange(60)[:, None] / rng.uniform(1, 3, 6))
    many = pd.DataFrame(waves + 0.1 * rng.normal(size=waves.shape)).add_prefix("s")
    backwards, plain = Forecaster(n_jobs=2).fit(many[many.columns[::-1]]), Forecaster().fit(many)
    ordered = backwards.predict(20, 80).sort_values(["unique_id", "ds"], ignore_index=True)
    assert_frame_equal(ordered, plain.predict(20, 80), check_exact=True)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_notices_come_back_from_processes_in_order(backend):
    with pytest.warns(QdecastWarning) as caught, parallel_config(backend):
        parallel_map(notice, ["a", "b", "c"], 2, "Testing")
    assert [str(one.message) for one in caught if one.category is QdecastWarning] == ["a", "b", "c"]


def test_threads_lose_no_notice_and_leave_the_process_as_it_was():
    def work(number):
        with collected_notices():
            time.sleep(0.001 * (number % 3))
            notice("unwanted")
        notice(str(number))

    with threadpool_limits(2), pytest.warns(QdecastWarning) as caught:
        before = threadpool_info(), list(warnings.filters)
        with parallel_config("threading"):
            parallel_map(work, range(24), 4, "Testing")
        assert (threadpool_info(), list(warnings.filters)) == before
    assert [str(warning.message) for warning in caught] == [str(n) for n in range(24)]


def test_a_dead_worker_is_put_down_to_memory():
    with pytest.raises(QdecastError, match=r"worker died.*memory.*--jobs"):
        parallel_map(os._exit, [1, 1], 2, "Testing")


@pytest.mark.parametrize(
    "shortage", [OSError(errno.EAGAIN, "Try again"), RuntimeError("can't start new thread")]
)
def test_no_room_for_workers_is_said_so(monkeypatch, shortage):
    def refuse(*_, **__):
        raise shortage

    monkeypatch.setattr("joblib.executor.get_memmapping_executor", refuse)
    with pytest.raises(QdecastError, match="no room for so many workers"):
        parallel_map(abs, [1, 2], 2, "Testing")
