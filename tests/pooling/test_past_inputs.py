import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.signal import lfilter

import qdecast
from qdecast.forecasting.pooling.past_inputs import fit_transfer


@pytest.fixture(scope="module")
def orders():
    """Sales follow the visits of five days before, and the moon has no part in them."""
    visits, moon, noise = np.random.default_rng(0).normal(size=(3, 330))
    y = 50 + 3 * np.roll(visits, 5) + 0.5 * noise
    times = pd.date_range("2024", periods=330)
    return pd.DataFrame({"ds": times, "y": y, "visits": visits, "moon": moon})


@pytest.fixture(scope="module")
def model(orders):
    return qdecast.Forecaster(past_inputs=["moon", "visits"]).fit(orders[:300])


def test_a_leading_input_acts_for_as_long_as_its_lead(orders, model):
    table = model.predict(10, level=80)
    known = 50 + 3 * orders["visits"][295:300].to_numpy()
    np.testing.assert_allclose(table["forecast"], [*known, *[50] * 5], atol=0.7)
    # The noise alone, and then with the visits that are still to come.
    widths = (table["hi-80"] - table["lo-80"]) / 2 / 1.28
    np.testing.assert_allclose(widths[:5], 0.5, rtol=0.6)
    np.testing.assert_allclose(widths[5:].mean(), np.hypot(3, 0.5), rtol=0.25)


def test_it_is_saved_and_updated(orders, model, tmp_path):
    model.save(tmp_path / "model.json")
    loaded = qdecast.load(tmp_path / "model.json")
    assert_frame_equal(loaded.predict(8, level=80), model.predict(8, level=80))
    forecast = loaded.update(orders[300:320]).predict(5)["forecast"]
    np.testing.assert_allclose(forecast, 50 + 3 * orders["visits"][315:320], atol=0.7)


def test_an_idle_input_is_left_out_with_a_notice(orders):
    with pytest.warns(qdecast.QdecastWarning, match="past inputs were left out"):
        model = qdecast.Forecaster(past_inputs="moon").fit(orders[["ds", "y", "moon"]][:100])
    plain = qdecast.Forecaster().fit(orders[["ds", "y"]][:100])
    assert_frame_equal(model.predict(5, level=80), plain.predict(5, level=80))


def test_a_fading_response_is_recovered_through_gaps():
    rain, noise = np.random.default_rng(1).normal(size=(2, 2000))
    errors = lfilter([0, 0, 2], [1, -0.6], rain) + noise
    rain[::50] = errors[7::90] = np.nan
    (lead,) = fit_transfer(errors, np.column_stack([np.ones(2000), rain]), ()).leads
    assert lead.column == 1
    np.testing.assert_allclose(lead.effects[:6], [0, *2 * 0.6 ** np.arange(5)], atol=0.12)


def test_chance_seldom_passes():
    rng = np.random.default_rng(2)
    cases = [(rng.normal(size=150), rng.normal(size=(150, 3)).cumsum(axis=0)) for _ in range(60)]
    assert sum(fit_transfer(*case, (7,)) is not None for case in cases) <= 1
