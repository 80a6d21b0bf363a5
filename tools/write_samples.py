"""Write a sample model file, forecast and recipe for each method, and the file's schema.

Run it once for a new version of the formats, before its release. Released samples never change.
"""

import json
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import qdecast
from qdecast import QDE, Forecaster, signals
from qdecast.forecasting.storage.model_file import VERSION, _File

SAMPLES = Path(__file__).parent.parent / "tests" / "forecasting" / "samples"
HORIZON = 6


def schema():
    """The file's JSON schema, without the records' names and notes, which are no part of it."""
    whole = _File.model_json_schema()

    def inlined(part, are_fields=False):
        if isinstance(part, list):
            return [inlined(one) for one in part]
        if not isinstance(part, dict):
            return part
        if "$ref" in part:
            return inlined(whole["$defs"][part["$ref"].rpartition("/")[2]])
        names = () if are_fields else ("$defs", "title", "description", "discriminator")
        return {k: inlined(v, k == "properties") for k, v in part.items() if k not in names}

    return inlined(whole)


def through_a_file(table, **options):
    """A model then also holds how its file was read, and the inputs that ended it."""
    with tempfile.TemporaryDirectory() as folder:
        table.round({"y": 3}).to_csv(path := Path(folder, "sample.csv"), index=False)
        return qdecast.read_series(path, **options)


def structural(rng):
    """Daily sums with a level shift, bounds, an update, and a series that is still too short."""
    times = pd.date_range("2024-01-01", periods=2 * 84, freq="12h")
    y = 20 + 4 * np.sin(times.day_of_week) + 15 * (times >= "2024-02-20") + rng.normal(0, 0.3, 168)
    table = pd.DataFrame({"unique_id": "shop", "ds": times, "y": y})
    first = pd.concat([table[:-4], table[-10:-4].assign(unique_id="new shop")])
    model = Forecaster(bounds=(0, 75)).fit(through_a_file(first, freq="1d", aggregate="sum"))
    return model.update(through_a_file(table[-4:], freq="1d", aggregate="sum"))


def driven(rng):
    """A number, a category, holidays and events."""
    days, heat = pd.date_range("2023-12-01", periods=200), rng.uniform(0, 30, 200).round(1)
    offer = rng.choice(["none", "flyer", "radio"], 200)
    closed = days.strftime("%m-%d").isin(["12-25", "12-26", "01-01", "03-29", "04-01", "05-01"])
    y = 80 + 9 * np.sin(days.day_of_week) + heat + 20 * (offer == "radio") - 50 * closed
    y += 40 * (np.arange(200) % 39 == 1) + rng.normal(size=200)
    table = pd.DataFrame({"ds": days, "y": y, "heat": heat, "offer": offer})
    table.loc[200 - HORIZON :, "y"] = np.nan
    model = Forecaster(
        inputs=["heat", "offer"], holidays="DE", events={"name": "fair", "ds": days[1::39]}
    )
    return model.fit(through_a_file(table, inputs=model.inputs))


def coupled(rng):
    return Forecaster(max_channels=8).fit(signals.henon(400)[:, 0].round(5))


def trained(rng):
    """Another encoding and other observables, which need a recipe of version 3."""
    architecture = QDE(memory=1, data=1, ansatz="ry", observables=["ZI", "IZ", "XX"])
    model = Forecaster(model=architecture, training={"starts": 1}, bounds=(-0.9, None))
    return model.fit(np.sin(0.4 * np.arange(48)).round(3))


def system(rng):
    """A tank that fills with rain, and drains the faster the fuller it is."""
    rain, level = rng.exponential(1, 400 + HORIZON).round(2), [1.0]
    for drop in rain[1:]:
        level.append(level[-1] + 0.2 * drop - 0.15 * level[-1] ** 1.5)
    table = pd.DataFrame({"ds": range(len(rain)), "y": level, "rain": rain})
    table.loc[400:, "y"] = np.nan
    model = Forecaster(inputs=["rain"], hidden_state=True)
    return model.fit(through_a_file(table, inputs=model.inputs))


def meter(rng):
    """A running total of counts."""
    return Forecaster().fit(rng.poisson(1, 80).cumsum())


def related(rng):
    """Pooled counts with a past input, a product that is new, and their totals."""
    months = pd.date_range("2021", periods=40, freq="MS")
    rows = pd.MultiIndex.from_product([["North", "South"], ["toys", "books"], months])
    table = rows.to_frame(index=False, name=["region", "item", "ds"])
    table["visits"] = rng.normal(size=len(table)).round(2)
    table["y"] = rng.poisson(np.where(table["ds"].dt.month == 12, 300, 100))
    model = Forecaster(pool=True, hierarchy=["region", "item"], past_inputs=["visits"])
    return model.fit(table.drop(range(120, 157)), horizon=HORIZON)


if __name__ == "__main__":
    warnings.simplefilter("ignore", qdecast.QdecastWarning)
    (SAMPLES / f"schema-{VERSION}.txt").write_text(json.dumps(schema(), sort_keys=True) + "\n")
    for fit in (structural, driven, coupled, trained, system, meter, related):
        model, stem = fit(np.random.default_rng(0)), f"v{VERSION}-{fit.__name__}"
        model.save(SAMPLES / f"{stem}.json")
        model.predict(HORIZON, 80).to_csv(SAMPLES / f"{stem}.csv", index=False)
        # The other methods' recipes are of versions that have their samples already.
        if fit in (trained, meter):
            shutil.rmtree(folder := SAMPLES / f"{stem}-recipe", ignore_errors=True)
            model.export(folder, horizon=HORIZON)
            # The tests run today's script on it.
            (folder / "replay.py").unlink()
