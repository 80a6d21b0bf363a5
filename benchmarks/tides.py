"""Tides fitted on one year, beside UTide with and without its nodal corrections.

Errors are mean absolute errors in millimetres. The real record tests the next year. No gauge here
is long enough for ten, so UTide also makes a record from each gauge's constituents, with its nodal
corrections. Its first year gets noise like the gauge's weather, and the forecasts are held against
the tide alone. That record is UTide's own model, so it favours UTide.

A second table holds the main phases, and the times of the next 90 days' waters, against UTide's.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import utide
from long_series import SUITE, read_series
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter
from scoring import mean_error
from timing import print_table

import qdecast

# A leap year's hours, which are enough for UTide to resolve the yearly tide.
YEAR = 366 * 24
YEARS_AHEAD = (1, 5, 10)
DRAWS = 5
MAIN = ["M2", "S2", "N2", "K1", "O1"]
WATER_DAYS = 90


def constituents(record, latitude, nodal=True):
    settings = {"lat": latitude, "nodal": nodal, "trend": False, "verbose": False}
    return utide.solve(record.index, record.to_numpy(), **settings)


def tide(times, fit):
    """A year at a time, since UTide's memory grows with the rows."""
    years = (times[first : first + YEAR] for first in range(0, len(times), YEAR))
    return np.concatenate([utide.reconstruct(year, fit, verbose=False).h for year in years])


def errors(history, truths, latitude):
    """For each stretch of the future, the error of qdecast and of UTide in both its forms."""
    horizon = (truths[-1].index[-1] - history.index[-1]) // pd.Timedelta("1h")
    ours = qdecast.Forecaster().fit(history).predict(horizon).set_index("ds")["forecast"]
    fits = [constituents(history, latitude, nodal) for nodal in (True, False)]
    for truth in truths:
        forecasts = [ours[truth.index], *(tide(truth.index, fit) for fit in fits)]
        yield [1000 * mean_error(forecast, truth) for forecast in forecasts]


def made_records(gauge, latitude):
    """Noisy copies of a year of the gauge's tide, and the tide alone in some of the years after."""
    fit = constituents(gauge, latitude)
    times = pd.date_range(gauge.index[0], periods=(1 + YEARS_AHEAD[-1]) * YEAR, freq="h")
    years = [times[n * YEAR :][:YEAR] for n in (0, *YEARS_AHEAD)]
    first, *later = (pd.Series(tide(year, fit), year) for year in years)
    weather = gauge - tide(gauge.index, fit)
    persistence, shocks = weather.autocorr(), np.random.default_rng(0).normal(size=(DRAWS, YEAR))
    noises = weather.std() * lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks)
    return [first + noise for noise in noises], later


def results(folder):
    for name, plan in SUITE.items():
        if plan.latitude is None:
            continue
        gauge = read_series(folder, name)
        if len(gauge) > 1.5 * YEAR:
            (row,) = errors(gauge[:YEAR], [gauge[YEAR:][:YEAR]], plan.latitude)
            yield [f"{name}, real", 1, *row]
        histories, truths = made_records(gauge, plan.latitude)
        means = np.mean([list(errors(one, truths, plan.latitude)) for one in histories], axis=0)
        for ahead, row in zip(YEARS_AHEAD, means, strict=True):
            yield [f"{name}, made", ahead, *row]


def turning_times(fit, first):
    """The times of UTide's high waters and of its low waters, from a height for each 3 minutes."""
    times = pd.date_range(first, periods=(WATER_DAYS + 1) * 480, freq="3min")
    slopes = np.diff(tide(times, fit))
    turns = np.flatnonzero(np.diff(slopes > 0))
    exact = times[turns] + pd.Timedelta("3min") * (0.5 - slopes[turns] / np.diff(slopes)[turns])
    return {"high": exact[slopes[turns] > 0], "low": exact[slopes[turns] <= 0]}


def gauge_turns(record):
    """Where the gauge itself turned, by a cubic spline through its rows."""
    record = record.interpolate()
    curve = CubicSpline(np.arange(len(record)), record)
    hours = curve.derivative().roots(extrapolate=False)
    times, high = record.index[0] + pd.to_timedelta(hours, "h"), curve(hours, 2) < 0
    return {"high": times[high], "low": times[~high]}


def minutes_apart(ours, theirs):
    """From each of our waters to the nearest of theirs of the same kind."""
    gaps = [abs(ours[kind].to_numpy()[:, None] - theirs[kind].to_numpy()).min(1) for kind in ours]
    minutes = np.concatenate(gaps) / np.timedelta64(1, "m")
    return [f"{np.median(minutes):.1f}", f"{np.mean(minutes <= 5):.0%}"]


def phase_gap(phases, fit):
    return f"{abs((phases - pd.Series(fit.g, fit.name) + 180) % 360 - 180)[MAIN].max():.1f}"


def our_tables(record):
    model = qdecast.Forecaster().fit(record)
    waters = model.high_and_low_waters(f"{WATER_DAYS}d").groupby("water")["ds"]
    return model.constituents().set_index("name")["phase"], dict(iter(waters))


def agreements(folder):
    for name, plan in SUITE.items():
        if plan.latitude is None:
            continue
        gauge = read_series(folder, name)
        year, fit = gauge[:YEAR], constituents(gauge[:YEAR], plan.latitude)
        made = tide(year.index, fit) + np.random.default_rng(0).normal(0, 0.01, len(year))
        made, theirs = pd.Series(made, year.index), turning_times(fit, year.index[-1])
        phases, waters = our_tables(made)
        yield [f"{name}, made", phase_gap(phases, fit), *minutes_apart(waters, theirs)]
        phases, waters = our_tables(year)
        yield [f"{name}, real", phase_gap(phases, fit), *minutes_apart(waters, theirs)]
        if len(gauge) > 1.5 * YEAR:
            observed = gauge_turns(gauge[YEAR - 1 :])
            for who, times in (("qdecast", waters), ("UTide", theirs)):
                yield [f"{name}, {who} against the gauge", "", *minutes_apart(times, observed)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder with the two gauges")
    parser.add_argument("--tables", action="store_true", help="only the phases and the waters")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if not options.tables:
        header = ["record", "year ahead", "qdecast", "UTide", "UTide, no nodal corrections"]
        rows = [[*row[:2], *(f"{x:.0f}" for x in row[2:])] for row in results(options.data)]
        print_table(header, rows)
        print()
    header = ["record", "largest gap in phase, °", "median gap in time, min", "within 5 min"]
    print_table(header, list(agreements(options.data)))
