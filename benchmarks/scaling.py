"""How time grows with points, horizon, series and workers."""

import argparse
import resource
from functools import partial

import numpy as np
import pandas as pd
from timing import best_times, print_table, processor_time, seconds

import qdecast
from qdecast import signals


def hourly(points, series=1):
    """Daily and weekly profiles, a wandering level and noise."""
    t, rng = np.arange(points)[:, None], np.random.default_rng(0)
    phases = rng.uniform(0, 6, (2, series))
    day, week = np.sin(2 * np.pi * t / 24 + phases[0]), np.sin(2 * np.pi * t / 168 + phases[1])
    noise = rng.normal(size=(2, points, series))
    values = 20 + np.exp(day) + week + 0.01 * noise[0].cumsum(axis=0) + 0.2 * noise[1]
    return pd.DataFrame(values, pd.date_range("1900", periods=points, freq="h"))


def job(data, horizon, n_jobs=None):
    return lambda: qdecast.Forecaster(n_jobs=n_jobs).fit(data).predict(horizon)


def growth():
    model = qdecast.Forecaster().fit(hourly(2000))
    ladders = {
        "points": {n: job(hourly(n), 100) for n in (1000, 10_000, 100_000, 1_000_000)},
        "horizon": {n: partial(model.predict, n) for n in (10_000, 100_000, 1_000_000)},
        "series": {n: job(hourly(500, n), 100) for n in (10, 100)},
    }
    rows = []
    for name, calls in ladders.items():
        next(iter(calls.values()))()  # compiles
        times = {size: processor_time(call) for size, call in calls.items()}
        for size, taken in times.items():
            ratio = f"{taken / times[size // 10]:.1f}×" if size // 10 in times else ""
            rows.append([f"{size:,} {name}", f"{taken:.3g}", ratio])
    print_table(["size", "seconds", "over a tenth the size"], rows)
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB\n")


def workers():
    y = signals.scale(np.exp(np.sin(0.3 * np.arange(200))))
    train = partial(qdecast.train, qdecast.QDE(2, 1, layers=3), y, start="random", starts=32)
    rows = []
    for name, call in {
        "100 series": lambda n: job(hourly(500, 100), 100, n),
        "32 starts": lambda n: partial(train, n_jobs=n),
    }.items():
        one, two = best_times({n: call(n) for n in (1, 2)}, rounds=10).values()
        rows.append([name, f"{one:.3g}", f"{two:.3g}", f"{one / two:.2f}×"])
    print_table(["work", "1 worker, s", "2 workers, s", "speed-up"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, help="only time this many series, on all cores")
    parser.add_argument("--workers", action="store_true", help="only time 1 worker against 2")
    given = parser.parse_args()
    if count := given.series:
        taken = seconds(job(hourly(500, count), 100, -1))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(f"{count:,} series of 500 points: {taken:.0f} s, {peak:.2f} GB in the main process")
    elif given.workers:
        workers()
    else:
        growth()
