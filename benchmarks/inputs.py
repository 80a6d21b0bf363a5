"""What inputs cost: in time when the rows or the inputs are many, and in accuracy when useless."""

import tracemalloc

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from timing import print_table, processor_time

import qdecast
from qdecast.errors import collected_notices

# The frequency, rows, season and horizon of the series that get useless inputs.
SHAPES = {"monthly": ("MS", 120, 12, 12), "daily": ("D", 730, 7, 28), "hourly": ("h", 1500, 24, 48)}


def wandering(rng, count, persistence):
    return lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], rng.normal(size=count))


def market(count=52_000):
    """An hourly price that rises with the load and falls with the wind."""
    rng, times = np.random.default_rng(0), pd.date_range("2015", periods=count, freq="h")
    day = 1 - np.cos(times.hour.to_numpy() * np.pi / 12)
    load = 50 + 8 * day * np.where(times.day_of_week < 5, 1, 0.5) + 3 * wandering(rng, count, 0.99)
    wind = 10 * np.exp(0.5 * wandering(rng, count, 0.98))
    price = load - wind + 4 * wandering(rng, count, 0.9) + rng.standard_t(4, count)
    return pd.DataFrame({"ds": times, "y": price, "load": load, "wind": wind})


def fit_times(table, rounds=3):
    """The least processor time of a fit without and with the inputs."""
    plain, driven = table[["ds", "y"]], qdecast.Forecaster(inputs=["load", "wind"])
    calls = [lambda: qdecast.Forecaster().fit(plain), lambda: driven.fit(table)]
    return np.min([[processor_time(call) for call in calls] for _ in range(rounds)], axis=0)


def many_inputs(count, rows=2000):
    """The processor time of a fit, and its peak memory in MB, when every input has an effect."""
    rng, times = np.random.default_rng(0), pd.date_range("2020", periods=rows, freq="h")
    inputs = pd.DataFrame(rng.normal(size=(rows, count))).add_prefix("u")
    y = 10 * np.sin(times.hour * np.pi / 12) + inputs @ rng.normal(size=count)
    table = inputs.assign(ds=times, y=y + inputs["u0"] ** 2 + rng.normal(size=rows))
    model = qdecast.Forecaster(inputs=list(inputs))
    tracemalloc.start()
    model.fit(table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return processor_time(lambda: model.fit(table)), peak / 1e6


def useless_input(shape, seed):
    """The error without and with an unrelated input, and whether the fit kept it."""
    (frequency, count, season, horizon), rng = SHAPES[shape], np.random.default_rng(seed)
    rows = np.arange(count)
    pattern = 10 * np.sin(2 * np.pi * rows / season)
    kinds = [
        rng.normal(size=count),
        rng.normal(size=count).cumsum(),
        rng.random(count) < 0.1,
        pattern + 5 * wandering(rng, count, 0.9),
        rng.choice(list("abcde"), count),
    ]
    y = 100 + pattern + 4 * wandering(rng, count, 0.95) + rng.normal(0, 2, count)
    times = pd.date_range("2010", periods=count, freq=frequency)
    table = pd.DataFrame({"ds": times, "y": y, "u": kinds[seed % len(kinds)]})
    plain = qdecast.Forecaster().fit(table[["ds", "y"]][:-horizon]).predict(horizon)
    model = qdecast.Forecaster(inputs=["u"]).fit(table[:-horizon])
    driven = model.predict(horizon, inputs=table[["ds", "u"]][-horizon:])
    errors = [np.mean(abs(one["forecast"].to_numpy() - y[-horizon:])) for one in (plain, driven)]
    return *errors, len(model.banks["y"]) > 1


def main(draws=50):
    plain, driven = fit_times(market())
    print_table(
        ["52,000 hourly rows", "no inputs", "two inputs", "ratio"],
        [["seconds to fit", f"{plain:.2f}", f"{driven:.2f}", f"{driven / plain:.1f}"]],
    )
    print()
    costs = {count: many_inputs(count) for count in (5, 30, 50, 100)}
    print_table(
        ["inputs, on 2,000 hourly rows", "seconds to fit", "peak MB"],
        [[count, f"{seconds:.1f}", f"{peak:.0f}"] for count, (seconds, peak) in costs.items()],
    )
    print()
    rows = []
    for shape in SHAPES:
        without, with_it, kept = np.sum([useless_input(shape, n) for n in range(draws)], axis=0)
        rows.append([shape, f"{kept:.0f} of {draws}", f"{with_it / without - 1:+.1%}"])
    print_table(["series", "useless inputs kept", "change in error"], rows)


if __name__ == "__main__":
    with collected_notices():
        main()
