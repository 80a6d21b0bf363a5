import html
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from qdecast import QDE, QdecastError, load
from qdecast.forecasting.showing import shown_run
from qdecast.report import tables
from qdecast.report.diagram import diagram
from qdecast.report.holdout import Holdout, run_holdouts
from qdecast.report.parts import usual_patterns
from qdecast.report.spectrum import spectrum
from qdecast.report.subjects import subjects
from qdecast.report.verdict import judge
from qdecast.report.words import duration, figures, number, roughly
from qdecast.series.spans import WEEK
from qdecast.series.timeline import Timeline


def subjects_of(model, horizon, forecast=None):
    run = shown_run(model._state, horizon, None, forecast)
    return list(subjects(run.series, run.bands, run.futures))


def holdout_with(error, coverage=0.8, held=()):
    """Against a simple guess that is off by 1. Each test follows the truth for its `held` steps."""
    scores = {"mae": [error, 9, 1], "coverage-80": coverage, "coverage-95": 1.3 * coverage}
    runs = {
        72 + k: pd.DataFrame({"y": 9.0 * (np.arange(24) >= steps), "forecast": 0.0})
        for k, steps in enumerate(held or [24])
    }
    return Holdout(
        pd.DataFrame(scores, ["qdecast", "seasonal_naive", "mean"]), pd.concat(runs), runs
    )


@pytest.fixture
def words_of(tmp_path):
    """The text of a report, which must raise no notice."""

    def read(model, horizon, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.filterwarnings("ignore", ".*are blank|The clocks change")
            model.report(tmp_path / "page.html", horizon, **options)
        page = (tmp_path / "page.html").read_text(encoding="utf-8")
        page = re.sub(r"<(script|style)\b.*?</\1>", "", page, flags=re.DOTALL)
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())

    return read


def test_scores_and_cost_are_those_of_backtest_and_dry_run(fit, wave, words_of):
    model = fit(wave(), 12)
    text, scores = words_of(model, 12), model.backtest(12).scores
    for name, (_, row) in zip(("qdecast", "repeated", "average"), scores.iterrows(), strict=True):
        assert f"{name} {row['mae']:.3g} {row['rmse']:.3g} {row['mase']:.3g}" in text
    tolerance = float(re.search(r"--tolerance (\S+)", text)[1])
    assert tolerance == pytest.approx(scores["mae"].iloc[0] / 2, rel=0.05)
    plan = model.dry_run(12, device="wukong-sim", tolerance=tolerance)
    assert f"one after another {plan.jobs} " in text
    assert f"of device time {duration(plan.seconds)} " in text
    assert "with 5 gates, 3 deep" in text


@pytest.mark.parametrize(
    ("error", "coverage", "grade", "words"),
    [
        (0.5, 0.8, "good", "Yes, you can rely on it: it had 50% less error"),
        (0.5, 0.4, "fair", "too narrow: the 80% band held 40%"),
        (0.5, 0.2, "poor", "most true values fell outside"),
        (0.5, 1.0, "good", "wider than they need be"),
        (1.0, 0.8, "fair", "Use it with care: it was about as good"),
        (1.3, 0.8, "poor", "No, do not rely on it: a simple guess did better"),
        (1e-6, 0.0, "good", "almost exact"),
    ],
)
def test_the_verdict_follows_the_better_naive_forecast(fit, wave, error, coverage, grade, words):
    verdict = judge(subjects_of(fit(wave()), 24)[0], holdout_with(error, coverage))
    assert verdict.grade == grade
    assert words in " ".join([verdict.headline, *verdict.cautions])
    assert "always guessing the average, was off by 1." in verdict.evidence


@pytest.mark.filterwarnings("ignore::qdecast.QdecastWarning")
@pytest.mark.parametrize(
    ("horizon", "held", "trusted", "words"),
    [
        (200, (9, 3, 7), 3, "with care: trust only the first 3 steps"),
        (200, (9, 0, 7), 0, "do not rely on it"),
        (3, (24, 24), 3, "Yes"),
    ],
)
def test_no_more_steps_are_trusted_than_every_test_held(chaotic, horizon, held, trusted, words):
    verdict = judge(subjects_of(chaotic, horizon)[0], holdout_with(0.1, held=held))
    assert verdict.trusted == trusted
    assert words in verdict.headline


@pytest.mark.parametrize(
    ("noise", "reached", "error", "tag"),
    [
        (0.0, 24, 0.3, "yes: beats a guess"),
        (0.4, 24, 0.5, "with care: device noise"),
        (4.0, 24, 4.011, "no: device noise"),
        (0.0, 10, 0.3, "with care: stopped early"),
    ],
)
def test_the_verdict_counts_what_a_device_did(fit, wave, noise, reached, error, tag):
    model = fit(wave())
    table = model.predict(24, [80, 95])
    table["forecast"] += np.where(np.arange(24) < reached, noise, np.nan)
    table.attrs["device"] = "chip"
    verdict = judge(subjects_of(model, 24, table)[0], holdout_with(0.3))
    assert (verdict.tag, verdict.error) == (tag, pytest.approx(error, abs=1e-3))
    assert ("stopped after 10 of 24 steps" in verdict.headline) == (reached == 10)


def test_a_download_too_large_keeps_the_drawn_series_or_is_left_out(
    fit, wave, words_of, monkeypatch
):
    monkeypatch.setattr(tables, "MOST_CELLS", 20)
    model = fit(pd.DataFrame({"a": wave(36), "b": wave(36, 1)}))
    assert tables.download(model.predict(6), ["b"])[1:] == (6, 1)
    assert "There is no download" in words_of(model, 6)


def test_the_usual_pattern_is_not_taken_from_growth_or_from_a_running_total(fit):
    months, rng = pd.date_range("2015-01-01", periods=96, freq="MS"), np.random.default_rng(0)
    sales = 100 * 1.02 ** np.arange(96) * (1 + 0.25 * (months.month == 12))
    sales *= rng.normal(1, 0.005, 96)
    (subject,) = subjects_of(fit(pd.Series(sales, months)), 3)
    shares = {one.label: one.share for one in usual_patterns(subject)["month"]}
    average = 1 + 0.25 / 12
    assert shares["December"] == pytest.approx(1.25 / average - 1, abs=0.015)
    assert shares["January"] == pytest.approx(1 / average - 1, abs=0.015)

    hours = pd.date_range("2024-01-01", periods=24 * 14, freq="h")
    used = 5.5 + 5 * np.cos(2 * np.pi * (hours.hour - 18) / 24) + rng.normal(0, 0.1, len(hours))
    (subject,) = subjects_of(fit(pd.Series(np.cumsum(np.asarray(used)), hours)), 3)
    peak = max(usual_patterns(subject)["hour"], key=lambda one: one.size)
    assert peak == ("18:00", pytest.approx(5, abs=0.2), pytest.approx(5 / 5.5, abs=0.03))


def test_an_hour_that_repeats_is_told_apart(fit, wave, words_of):
    hours = pd.date_range(end="2021-10-31 00:00", periods=96, freq="h", tz="Europe/Berlin")
    text = words_of(fit(pd.Series(wave(), hours)), 4)
    assert "2021-10-31 02:00 CEST" in text and "2021-10-31 02:00 CET" in text


def test_numbers_are_written_as_people_say_them():
    said = ["17.5 million", "1 billion", "−1,234", "0.00002", "0", "1e+140", "–"]
    assert list(map(number, (1.75e7, 999_999_999, -1234.4, 2e-5, -0.0, 1e140, np.nan))) == said
    assert figures(np.array([371.2346, 374.5, np.nan])) == ["371.235", "374.500", "–"]
    assert figures(np.array([17_500_000.4, -3.0])) == ["17,500,000", "−3"]


def test_a_diagram_shows_the_encoding_the_observables_and_the_delays():
    model = QDE(ansatz="ry", encoding="mitarai", observables=["ZII", "IXZ"], delays=1)
    drawing = diagram(model)
    assert drawing.wires == ["delayed", "memory", "data"]
    top = [(one.name, one.angle) for one in drawing.symbols if one.top == 0 and one.loads]
    assert top == [("ry", "φ1"), ("rz", "φ2")]
    assert (drawing.formulas[0], drawing.observables) == ("asin(z0)", ("ZII", "IXZ"))


def test_a_disturbance_within_the_test_is_pointed_out(disturbed, words_of):
    assert "The test ran through a disturbance (level shift)" in words_of(disturbed, 25)
    assert "ran through" not in words_of(disturbed, 5)


def test_a_horizon_beyond_the_test_is_pointed_out(fit, wave, words_of):
    assert "32 steps ahead, but the forecast ends 500 steps after" in words_of(fit(wave()), 500)


def test_a_series_that_ends_in_a_gap_is_tested_before_it(fit, wave, words_of):
    text = words_of(fit(np.r_[wave(), np.full(50, np.nan)]), 6)
    assert "6 steps ahead, but the forecast ends 56 steps after" in text


def test_series_that_cannot_be_tested_say_why(fit, wave, words_of):
    assert "With only 8 rows, the series is too short" in words_of(fit(wave(8)), 5)
    assert "never changed Every value so far is 4," in words_of(fit([4.0] * 30), 5)
    sparse = np.where(np.arange(60) % 50 < 5, wave(60), np.nan)
    assert "The earlier rows alone could not be fitted" in words_of(fit(sparse), 20)


def test_origins_are_found_among_series_with_different_clocks(fit, wave):
    days, months = (pd.date_range("2020-01-01", periods=48, freq=f) for f in ("D", "MS"))
    table = {"unique_id": ["a"] * 48 + ["b"] * 48, "ds": days.append(months), "y": wave()}
    model = fit(pd.DataFrame(table))
    holdouts = run_holdouts(subjects_of(model, 6), model._state.settings, None, 3)
    assert [list(holdout.runs) for holdout in holdouts] == [[30, 36, 42]] * 2


@pytest.mark.parametrize("unit", [1, 1e-30, 1e140])
def test_the_spectrum_peaks_at_a_waves_period_and_amplitude(fit, wave, unit, words_of):
    y = unit * (wave(240, noise=0.01) - 10)
    y[100:112] = np.nan
    periods, sizes = spectrum(subjects_of(model := fit(y), 5)[0])
    assert periods[sizes.argmax()] == pytest.approx(12, rel=0.01)
    assert sizes.max() == pytest.approx(3 * unit, rel=0.03)
    assert "cycle 12 steps" in words_of(model, 5)


@pytest.mark.parametrize("ansatz", ["ry", "hea", "tiea"])
@pytest.mark.parametrize(("memory", "layers"), [(0, 1), (2, 2), (11, 30)])
def test_a_diagram_keeps_the_gates_order_and_counts_the_rest(ansatz, memory, layers):
    model = QDE(memory=memory, ansatz=ansatz, layers=layers)
    drawing = diagram(model)
    assert len(drawing.symbols) + drawing.hidden_gates == len(model.circuit.gates)
    assert len(drawing.wires) + drawing.hidden_wires == model.qubits
    assert bool(drawing.hidden_gates) == (layers == 30)
    for wire in range(len(drawing.wires)):
        columns = [s.column for s in drawing.symbols if s.top <= wire <= s.bottom]
        assert columns == sorted(set(columns))


def test_spans_are_rounded_as_people_say_them():
    weekly = Timeline("elapsed", 0, WEEK)
    assert [roughly(weekly, n) for n in (1, 13, 521)] == ["1 week", "3 months", "10 years"]
    assert list(map(duration, (90.2, 600, 9000))) == ["90 seconds", "10 minutes", "2 hours"]


def test_it_says_what_is_classical_and_that_log_forecasts_are_medians(fit, wave, words_of):
    growing = np.exp(0.03 * np.arange(96) + wave() / 10)
    text = words_of(fit(growing), 6)
    assert "seasons and effects were estimated classically" in text
    assert "the forecast is a median" in text
    assert "median" not in words_of(fit(wave() - 10), 6)


def test_a_model_of_the_first_release_gets_a_page(words_of):
    text = words_of(load(Path(__file__).parents[1] / "forecasting/samples/v1-automatic.json"), 6)
    assert "estimated classically" in text
    assert "What it is made of" not in text


def test_a_bad_path_is_refused(fit, wave, tmp_path):
    with pytest.raises(QdecastError, match="does not exist"):
        fit(wave()).report(tmp_path / "missing" / "page.html", 5)
