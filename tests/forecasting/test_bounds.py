import numpy as np
import pytest

import qdecast
from qdecast import Forecaster, QdecastError, QdecastWarning
from qdecast.forecasting.bounds import bounds_for

pytestmark = pytest.mark.filterwarnings("ignore:No lasting cycle")

T = np.arange(200)
NOISE = np.random.default_rng(0).normal(size=200)
WAVE = 50 + 40 * np.sin(T / 3) + NOISE


def numbers(model):
    return model.predict(100, 95)[["forecast", "lo-95", "hi-95"]].to_numpy()


def test_bounds_clip_the_forecast_and_its_intervals_and_are_saved(tmp_path):
    with pytest.warns(
        QdecastWarning, match=r"outside the bounds 15 to 88, the first being .* at 4"
    ):
        Forecaster(bounds=(15, 88)).fit(WAVE).save(tmp_path / "model.json")
    free = numbers(Forecaster().fit(WAVE))
    assert free.min() < 15 and free.max() > 88
    assert np.array_equal(numbers(qdecast.load(tmp_path / "model.json")), free.clip(15, 88))


@pytest.mark.parametrize(
    ("values", "floor"),
    [
        (np.round(WAVE), 0),
        (np.maximum(WAVE - 50, 0), 0),
        (np.maximum(WAVE - 50, -0.01), -0.01),
        (WAVE, 0),
        (WAVE - 20, -np.inf),
        (np.round(WAVE - 50), -np.inf),
        (-WAVE, -np.inf),
    ],
)
def test_what_was_never_negative_or_rests_on_zero_gets_a_floor(values, floor):
    assert bounds_for(values[:, None], (None, None)) == (floor, np.inf)


def test_the_floor_can_be_lifted_by_the_user_or_by_the_data(tmp_path):
    counts = np.random.default_rng(0).poisson(0.3, 200)
    model = Forecaster().fit(counts)
    assert numbers(model).min() == 0
    assert numbers(model.update([-1, 0, -2, -1] * 10)).min() < 0
    Forecaster(bounds=(-np.inf, None)).fit(counts - 0.0).save(tmp_path / "model.json")
    assert qdecast.load(tmp_path / "model.json").update(refit=True)._series[0].bounds[0] == -np.inf


@pytest.mark.parametrize("bounds", [5, (1, 1), (3, 2), ("0", 1), (np.nan, 1), (0, 1, 2)])
def test_bad_bounds_are_explained(bounds):
    with pytest.raises(QdecastError, match="bound"):
        Forecaster(bounds=bounds)
