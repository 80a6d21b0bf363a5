"""Invented series whose response to an input is known. The noise has size 1."""

import copy

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import qdecast
from qdecast.errors import collected_notices


@pytest.mark.parametrize(
    "response",
    [
        lambda u: 8 * u,
        lambda u: 12 * u**2,
        lambda u: 20 * np.maximum(u - 0.4, 0) + 9 * np.maximum(-u, 0),
        lambda u: 8 * np.r_[0, u[:-1]],
        lambda u: lfilter([0, 4], [1, -0.75], u),
    ],
    ids=["slope", "U", "corners", "delay", "moving average"],
)
def test_a_response_is_learnt_beside_the_week(shop, response):
    shop.inputs["u"] = shop.rng.uniform(-1, 1, 400)
    shop.clean += response(shop.inputs["u"])
    shop.fit()
    assert shop.errors().mean() < 0.4


def test_numbers_may_act_through_their_difference(shop, tmp_path):
    load, wind = shop.rng.uniform(-1, 1, (2, 400))
    shop.inputs = {"load": load, "wind": wind}
    shop.clean += 10 * (load - wind) - 25 * np.maximum(wind - load - 0.5, 0) - 80
    shop.fit().save(tmp_path / "model.json")
    shop.model = qdecast.load(tmp_path / "model.json")
    assert shop.errors().mean() < 0.5
    assert "load and wind together" in shop.model.components()


def test_a_flag_may_act_on_some_weekdays_only(shop):
    shop.inputs["sale"] = shop.rng.random(400) < 0.4
    shop.clean += 30 * shop.inputs["sale"] * (shop.dates.day_of_week == 4)
    shop.fit()
    assert shop.errors().max() < 1.5


def test_a_flag_acts_alike_on_a_weekday_that_never_had_it(make_shop):
    shop = make_shop(70)
    shop.inputs["sale"] = (shop.rng.random(70) < 0.3) & (shop.dates.day_of_week != 2)
    shop.inputs["sale"][-7:] = True
    shop.clean, shop.noise[:] = 50 + 20.0 * shop.inputs["sale"], 0
    shop.fit(7)
    assert shop.errors().max() < 0.01


def test_a_number_may_act_by_hour():
    rng, times = np.random.default_rng(0), pd.date_range("2024-01-01", periods=600, freq="h")
    daylight, sun = 1 - np.cos(times.hour.to_numpy() * np.pi / 12), rng.normal(size=600)
    clean = daylight * (20 + 4 * sun)
    table = pd.DataFrame({"ds": times, "y": clean + rng.normal(size=600), "sun": sun})
    model = qdecast.Forecaster(inputs="sun", hidden_state=False).fit(table[:-48])
    forecast = model.predict(48, inputs=table[-48:].drop(columns="y"))["forecast"]
    assert abs(forecast - clean[-48:]).mean() < 0.35


def test_each_label_of_a_category_has_its_own_effect(shop):
    sizes = {"none": 0, "flyer": 10, "tv": -25}
    shop.inputs["advert"] = shop.rng.choice(list(sizes), 400, p=[0.7, 0.2, 0.1])
    shop.clean += [sizes[label] for label in shop.inputs["advert"]]
    (described,) = shop.fit()._series[0].described_effects()
    assert dict(zip(described.at, described.effects, strict=True)) == pytest.approx(sizes, abs=0.6)
    assert shop.errors().max() < 1


def test_an_effect_that_scales_with_the_series_is_a_factor(shop):
    shop.inputs["sale"] = shop.rng.random(400) < 0.2
    shop.clean *= np.exp(np.arange(400) / 200) * (1 + 0.5 * shop.inputs["sale"])
    shop.noise *= shop.clean / 100
    shop.fit()
    assert (shop.errors() / shop.clean[-28:]).max() < 0.015


def test_an_input_gets_no_credit_for_a_season_that_no_calendar_gives():
    rng, steps = np.random.default_rng(0), np.arange(900)
    season = 30 * rng.normal(size=30)[steps % 30]
    u = season / 30 + rng.normal(0, 0.5, 900)
    table = pd.DataFrame({"y": season + 2 * u + rng.normal(size=900), "u": u})
    model = qdecast.Forecaster(inputs="u", hidden_state=False).fit(table)
    (curve,) = model._series[0].described_effects()
    assert np.polyfit(curve.at, curve.effects, 1)[0] == pytest.approx(2, abs=0.25)


def test_the_curve_of_a_slow_effect_stays_within_what_the_history_saw():
    """One day of record rain, taken to last for months, once gave a flood of 1e21."""
    rng = np.random.default_rng(0)
    rain = rng.gamma(0.3, 6, 900)
    flow = np.exp(0.8 * pd.Series(rain).ewm(com=27).mean().shift().bfill())
    table = pd.DataFrame({"y": flow * rng.lognormal(0, 0.02, 900), "rain": rain})
    model = qdecast.Forecaster(inputs="rain", hidden_state=False).fit(table)
    (curve,) = model._series[0].described_effects()
    assert 0.3 < max(curve.effects) / np.ptp(flow) < 2


def test_a_response_that_drifted_is_taken_from_recent_rows(make_shop):
    shop = make_shop(900)
    shop.inputs["u"] = shop.rng.uniform(-1, 1, 900)
    shop.clean += np.linspace(0, 10, 900) * shop.inputs["u"]
    (curve,) = shop.fit()._series[0].described_effects()
    # Over the whole history the slope is 4.8, and at its end 9.7.
    assert 7 < np.polyfit(curve.at, curve.effects, 1)[0] < 10.5


@pytest.mark.parametrize("seed", range(3))
def test_useless_inputs_are_named_and_change_nothing(make_shop, seed):
    shop = make_shop(seed=seed)
    plain = shop.fit().predict(28)
    shop.inputs = {"walk": shop.rng.normal(size=400).cumsum(), "coin": shop.rng.random(400) < 0.3}
    shop.inputs["constant"] = 4.0
    pd.testing.assert_frame_equal(shop.fit().predict(28, inputs=shop.future), plain)
    assert "'constant' never changes" in shop.notices[0]
    assert "ignores 'walk', 'coin'" in shop.notices[1]


def test_spikes_an_outage_and_a_shift_do_not_hide_an_effect(shop):
    shop.inputs["u"] = shop.rng.normal(size=400)
    shop.clean += 6 * shop.inputs["u"] + 80 * (np.arange(400) > 250)
    shop.noise[[50, 133]] = 99999
    shop.noise[180:205] = -shop.clean[180:205]
    assert f"value {shop.table['y'][50]:.6g} at" in shop.fit().findings["text"][0]
    assert shop.errors().mean() < 0.5


@pytest.mark.parametrize(
    ("missing", "outcome"),
    [(slice(10, 370, 5), "is skipped"), (slice(5, 370, 7), "no effect")],
    ids=["here and there", "every Sunday"],
)
def test_gaps_in_a_past_input_are_named_and_do_no_harm(shop, missing, outcome):
    shop.inputs["u"] = shop.rng.normal(size=400)
    shop.clean += 3 * shop.inputs["u"]
    shop.inputs["u"][missing] = np.nan
    shop.fit()
    assert outcome in shop.notices[0]
    assert shop.errors().mean(skipna=False) < 0.5


def test_a_slow_input_is_carried_over_a_short_gap(shop):
    shop.inputs["u"] = np.repeat(shop.rng.normal(size=10), 40)
    shop.clean += 5 * shop.inputs["u"]
    shop.inputs["u"][90] = np.nan
    shop.fit()
    assert "first at 2019-04-01: its last value is carried on" in shop.notices[0]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_constant_series_has_no_effects(shop):
    shop.clean[:], shop.noise[:] = 5, 0
    shop.inputs["u"] = shop.rng.normal(size=400)
    shop.fit()
    assert shop.errors().max() < 1e-9


def test_an_input_without_values_is_refused(shop):
    shop.inputs["u"] = np.r_[np.full(380, np.nan), np.arange(20)]
    with pytest.raises(qdecast.QdecastError, match="'u' has no value"):
        shop.fit()


def test_max_channels_counts_the_driven_ones(shop):
    shop.inputs = {"strong": shop.rng.normal(size=400), "weak": shop.rng.normal(size=400)}
    shop.clean += 9 * shop.inputs["strong"] + shop.inputs["weak"]
    summary = shop.fit(max_channels=3).summary()
    assert len(summary) == 3
    assert list(summary["bank"][summary["role"] == "input"]) == ["strong"]
    assert "max_channels" in shop.notices[0]


@pytest.fixture(scope="module")
def lagged(make_shop):
    shop = make_shop()
    shop.inputs["u"] = shop.rng.uniform(0, 10, 400)
    shop.clean += lfilter([2, -0.5], [1, -0.75], shop.inputs["u"])
    shop.fit()
    return shop


@pytest.mark.parametrize(
    ("value", "outcome"),
    [
        (40, "40 at 2020-01-10.*clipped to"),
        (10.5, "10.5 at 2020-01-10, outside its range.*extrapolated"),
        (np.nan, "no value for.*2020-01-10"),
    ],
)
def test_a_wild_or_missing_future_value_is_named(lagged, value, outcome):
    future = lagged.future.copy()
    future.iloc[2, 1] = value
    with pytest.warns(qdecast.QdecastWarning, match=outcome):
        lagged.model.predict(28, inputs=future)


def test_a_rejected_input_does_not_act_through_its_lag(lagged):
    def after(value):
        with collected_notices():
            model = copy.deepcopy(lagged.model).update(lagged.table[-28:-25].assign(u=value))
        return model.predict(5, inputs=lagged.future[3:])["forecast"].to_numpy()

    assert after(500.0) == pytest.approx(after(np.nan))


@pytest.mark.parametrize(
    ("response", "least", "most"),
    [(lambda u: 40 * u, 11.5, 12.5), (lambda u: 100 * np.exp(2 * u**2), 100, 600)],
    ids=["a line goes on", "a steep curve goes on no faster than a line"],
)
def test_an_effect_beyond_the_training_range_stays_believable(shop, response, least, most):
    shop.inputs["u"] = shop.rng.uniform(-1, 1, 400)
    shop.clean = 60 + response(shop.inputs["u"])
    shop.fit(2)
    with collected_notices():
        edge, beyond = shop.model.predict(2, inputs=shop.future.assign(u=[1, 1.3]))["forecast"]
    assert least < beyond - edge < most


def test_the_few_inputs_that_matter_are_found_among_many(shop):
    shop.inputs = {f"u{n}": shop.rng.uniform(-1, 1, 400) for n in range(16)}
    shop.clean += 8 * shop.inputs["u3"] + 12 * shop.inputs["u9"] ** 2
    shop.clean += 6 * np.roll(shop.inputs["u14"], 2)
    assert shop.fit()._series[0].used_inputs() == ["u3", "u9", "u14"]
    assert shop.errors().mean() < 0.5


def test_a_stuck_sensor_is_found_though_the_effects_move(shop):
    shop.inputs["u"] = shop.rng.normal(size=400)
    shop.clean += 6 * shop.inputs["u"]
    shop.noise[330:360] = 103.5 - shop.clean[330:360]
    (text,) = shop.fit().findings["text"]
    assert "2019-11-27 to 2019-12-26 the value was stuck at 103.5" in text
    assert shop.errors().mean() < 0.5


def test_an_input_acts_on_the_steps_of_a_running_total(shop, tmp_path):
    shop.inputs["u"] = shop.rng.uniform(-1, 1, 400)
    steps = shop.clean + 60 * shop.inputs["u"]
    shop.clean, shop.noise = 5000 + steps.cumsum(), shop.noise.cumsum()
    shop.clean[200:] -= shop.clean[200]
    shop.fit().save(tmp_path / "model.json")
    model = qdecast.load(tmp_path / "model.json").update(shop.table[-28:-14])
    assert list(model.findings["kind"]) == ["reset"]
    forecast = model.predict(14, inputs=shop.future[-14:])["forecast"]
    assert np.diff(forecast, prepend=shop.table["y"].iloc[-15]) == pytest.approx(steps[-14:], abs=1)


def test_a_product_that_stopped_selling_does_not_answer_to_its_price(shop):
    shop.inputs["price"] = shop.rng.normal(size=400)
    shop.clean -= 6 * shop.inputs["price"]
    shop.clean[340:] = shop.noise[340:] = 0
    shop.fit()
    assert shop.errors().max() < 1e-6
    with collected_notices():
        shop.fit(70).update(shop.table[-70:-28])
    shop.horizon = 28
    assert shop.errors().max() < 1e-6


def test_a_clipped_value_widens_its_interval(lagged):
    future = lagged.future.copy()
    future.iloc[2, 1] = 40
    with collected_notices():
        table = lagged.model.predict(28, level=80, inputs=future)
    widths = table["hi-80"] - table["lo-80"]
    assert widths[2] > 5 * widths[1]


def test_the_memory_of_an_input_survives_a_file_and_an_update(lagged, tmp_path):
    whole = lagged.model.components(28, inputs=lagged.future)["u"].to_numpy()
    lagged.model.save(tmp_path / "model.json")
    model = qdecast.load(tmp_path / "model.json").update(lagged.table[-28:-10])
    after = model.components(10, inputs=lagged.future[-10:])["u"].to_numpy()
    assert after == pytest.approx(whole)
    forecast = model.predict(10, inputs=lagged.future[-10:])["forecast"]
    assert abs(forecast - lagged.clean[-10:]).max() < 1


def test_the_shares_of_cycles_and_effects_are_of_one_whole(shop):
    shop.inputs["promotion"] = shop.rng.random(len(shop.dates)) < 0.5
    shop.clean = shop.clean + 50 * shop.inputs["promotion"]
    shares = shop.fit().summary().groupby("role")["share"].sum()
    assert shares.sum() <= 1 + 1e-9
    assert shares["input"] == pytest.approx(25**2 / shop.clean.var(), abs=0.05)
