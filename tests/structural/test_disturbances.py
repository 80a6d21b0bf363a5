"""Things that happen to real series: each is named, and the forecast stays right."""

import numpy as np
import pytest

from qdecast.structural.cleaning import outlier_excess

DAILY = (7, 365.25)
T = np.arange(1000)
WEEKLY = 50 + 6 * np.cos(2 * np.pi * T / 7) + 2 * np.sin(4 * np.pi * T / 7)


def error(model, truth):
    return np.abs(model.forecast(len(truth)) - truth).mean()


@pytest.mark.parametrize("size", [40, -20])
@pytest.mark.parametrize("row", [200, 440, 760])
def test_a_shift_is_kept_and_not_repeated(fit, rng, row, size):
    y = WEEKLY + size * (row <= T)
    model = fit(y[:800] + rng.normal(0, 1, 800), DAILY)
    assert model.events == [("level shift", row, row)]
    assert error(model, y[800:]) < 0.1 * abs(size)


def test_the_first_rows_at_a_new_level_widen_the_interval(fit, rng):
    y = WEEKLY + 30 * (T >= 795)
    model = fit(y[:800] + rng.normal(0, 1, 800), DAILY)
    assert model.events == [("departure", 795, 799)]
    width = model.estimate.intervals.half_widths(np.array([1]), 95)[0]
    scale = model.model.scaling.transform
    assert abs(scale.apply(model.forecast(1)) - scale.apply(y[800:801])) < width


def test_an_outage_does_not_come_back_as_a_season(fit, rng):
    y = WEEKLY - 45 * ((T >= 400) & (T < 450)) + rng.normal(0, 1, 1000)
    model = fit(y[:700], DAILY)
    ((kind, first, last),) = model.events
    assert (kind, first, last) == ("outage", pytest.approx(400, abs=2), pytest.approx(449, abs=2))
    assert error(model, WEEKLY[700:]) < 0.5


def test_a_stuck_sensor_and_a_spike_are_left_out(fit, rng):
    y = WEEKLY + rng.normal(0, 1, 1000)
    y[300:340], y[600] = y[300], -999
    model = fit(y[:800], DAILY)
    assert model.events == [("stuck", 300, 339), ("spike", 600, 600)]
    assert error(model, WEEKLY[800:]) < 0.5


def test_a_counter_goes_on_after_its_reset(fit, rng):
    total = np.cumsum(WEEKLY + rng.normal(0, 1, 1000))
    y = np.where(T < 500, total, total - total[500])
    model = fit(y[:800], DAILY)
    assert model.events == [("reset", 500, 500)]
    assert error(model, y[800:860]) < 50  # one day's use


def test_a_changed_weekly_shape_lasts(fit, rng):
    y = WEEKLY - 25 * ((T % 7 == 3) & (T > 700))
    assert error(fit(y[:800] + rng.normal(0, 1, 800), DAILY), y[800:860]) < 1.5


@pytest.mark.parametrize("kind", ["walk", "red", "square", "closed each winter", "counts"])
def test_ordinary_series_raise_no_alarm(fit, rng, red_noise, kind):
    def draw():
        return {
            "walk": rng.normal(size=1000).cumsum(),
            "red": WEEKLY + red_noise(1000, 0.9),
            "square": 20 * (T % 100 < 50) + rng.normal(size=1000),
            "closed each winter": (T % 365 > 60) * (WEEKLY + rng.normal(size=1000)),
            "counts": rng.poisson(0.3, 1000),
        }[kind]

    assert sum(bool(fit(draw(), DAILY).events) for _ in range(4)) == 0


def test_a_random_walk_seldom_shows_a_year(fit, rng):
    fits = [fit(rng.normal(size=420).cumsum(), DAILY) for _ in range(15)]
    assert sum(365.25 in model.model.seasons for model in fits) <= 3


def test_a_fall_by_a_factor_shrinks_the_season_too(fit, rng):
    y = (3 * WEEKLY - 100) * np.where(T >= 700, 0.4, 1)
    assert error(fit(y[:760] * rng.normal(1, 0.04, 760), DAILY), y[760:820]) < 0.6


def test_a_downpour_is_no_fault(fit, rng):
    rain = (rng.random(1000) < 0.2) * rng.exponential(5, 1000)
    rain[500] = 35
    assert fit(rain, DAILY).events == []


def test_the_last_rows_of_a_trend_are_no_outliers(rng):
    excess = outlier_excess(T + rng.normal(size=1000), np.zeros(1000), [], 0)
    assert np.abs(excess[-40:]).max() < 1


@pytest.mark.parametrize("row", [620, 710, 800])
def test_a_shift_is_told_from_the_year_that_it_rides_on(fit, rng, row):
    t = np.arange(1400)
    y = 25 * np.sin(2 * np.pi * t / 365.25) + 50 * (t >= row)
    model = fit(y[:1100] + rng.normal(0, 3, 1100), DAILY)
    assert model.events == [("level shift", row, row)]
    assert error(model, y[1100:]) < 2


def test_two_steps_a_year_apart_are_no_season(fit, rng):
    y = WEEKLY + 30 * (T >= 250) + 30 * (T >= 610)
    model = fit(y[:730] + rng.normal(0, 1, 730), DAILY)
    assert model.events == [("level shift", 250, 250), ("level shift", 610, 610)]
    assert error(model, y[730:]) < 1


def test_a_step_that_adds_leaves_the_season_its_size(fit, rng):
    y = WEEKLY + 50 * (T >= 770)
    assert error(fit(y[:800] + rng.normal(0, 1, 800), DAILY), y[800:]) < 1  # the log scale gives 3


def test_two_weeks_at_a_new_level_stay_inside_the_interval_for_months(fit, rng):
    y = WEEKLY - 100 + 50 * (T >= 786)
    model = fit(y[:800] + rng.normal(0, 1, 800), DAILY)
    widths = model.estimate.intervals.half_widths(np.arange(1, 91), 95)
    assert (np.abs(model.forecast(90) - y[800:890]) < widths).all()
    assert model.forecast(14).mean() > y[800:814].mean() - 25
