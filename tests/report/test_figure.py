import io
import subprocess
import sys
import warnings
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import dates, font_manager

from qdecast import QdecastWarning
from qdecast.report import fonts
from qdecast.report.thinning import envelope, peak_rows


def drawn(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def test_it_shows_the_history_with_its_gaps_and_the_forecast(fit, wave):
    y = wave()
    y[[40, 42]] = np.nan
    model, before = fit(y), dict(mpl.rcParams)
    axes = drawn(model.plot(24)).axes[0]
    history, lone, forecast = axes.lines[:3]
    table = model.predict(24, [80, 95])
    np.testing.assert_array_equal(history.get_ydata(), y)
    assert lone.get_xdata().tolist() == [41]
    np.testing.assert_array_equal(forecast.get_xydata(), table[["ds", "forecast"]])
    for band, level in zip(axes.collections, (95, 80), strict=True):
        heights = band.get_paths()[0].vertices[:, 1]
        assert set(heights) == {*table[f"lo-{level}"], *table[f"hi-{level}"]}
    assert dict(mpl.rcParams) == before


def test_every_kind_of_time_is_placed(fit, wave, times):
    model = fit(pd.Series(wave(), times))
    x = drawn(model.plot(12)).axes[0].lines[1].get_xdata()
    ds = pd.Index(model.predict(12)["ds"])
    if isinstance(ds, pd.PeriodIndex):
        ds = ds.to_timestamp()
    if isinstance(ds, pd.DatetimeIndex):
        ds = dates.date2num(ds.tz_localize(None).to_numpy())
    elif isinstance(ds, pd.TimedeltaIndex):
        ds = ds / pd.Timedelta("1h")
    np.testing.assert_allclose(x, ds, rtol=0, atol=1e-6)


def test_names_are_shown_as_they_are_and_more_series_are_counted(fit, wave):
    names = ["$x^$", "_a", r"\frac", "50%", "a", "b", "c"]
    model = fit(pd.DataFrame({name: wave(36) for name in names}))
    figure = drawn(model.plot(1))
    assert [axes.get_title("left") for axes in figure.axes] == names[:6]
    assert figure.get_suptitle() == "6 of 7 series"
    chosen = model.plot(1, series=["c", "_a"])
    assert (list(titled(chosen)), chosen.get_suptitle()) == (["c", "_a"], "")


def test_large_numbers_are_written_out(fit, wave):
    axes = drawn(fit(1.75e6 * wave()).plot(6)).axes[0]
    assert "20,000,000" in [label.get_text() for label in axes.get_yticklabels()]
    assert axes.yaxis.get_offset_text().get_text() == ""


def test_a_short_horizon_shows_only_recent_history(fit, wave):
    assert fit(wave(600)).plot(6).axes[0].get_xlim() == (540, 605)


def test_a_long_forecast_is_thinned_and_gets_a_close_up(fit, wave):
    whole, close = drawn(fit(wave()).plot(200_000)).axes[:2]
    assert len(whole.lines[1].get_xdata()) <= 4002
    assert len(close.lines[1].get_xdata()) == pytest.approx(14 * 12, abs=1)


def test_a_days_tick_names_its_month_and_keeps_clear_of_the_first(fit, wave):
    hours = pd.date_range(end="2024-07-11 23:00", periods=24 * 21, freq="h")
    axes = drawn(fit(pd.Series(wave(len(hours)), hours)).plot("7d")).axes[0]
    labels = [label.get_text() for label in axes.get_xticklabels()]
    assert "01 Jul" in labels and "25 Jun" in labels and "29 Jun" not in labels


def test_a_trend_that_hardly_moves_is_drawn_flat(fit, wave):
    y = wave()
    low, high = titled(drawn(fit(y).plot(24)))["trend"].get_ylim()
    assert low < 10 < high and high - low == pytest.approx(y.std())


def titled(figure):
    return {axes.get_title("left"): axes for axes in figure.axes}


@pytest.mark.filterwarnings("ignore::qdecast.QdecastWarning")
def test_components_findings_blanks_and_bounds_are_drawn(disturbed):
    figure = drawn(disturbed.plot(14))
    parts, panels = disturbed.components(14), titled(figure)
    for name in ("trend", "weekly"):
        lines = [line for line in panels[name].lines if line.get_marker() == "None"]
        shown = np.concatenate([line.get_ydata() for line in lines[:2]])
        np.testing.assert_allclose(shown, parts[name][-len(shown) :])
    assert "the rest" in panels

    (shift,) = (text for text in panels["trend"].texts if text.get_text() == "level shift")
    assert shift.xy[0] == dates.date2num(np.datetime64("2024-05-30"))
    whole = figure.axes[0]
    assert "limit 21" in [text.get_text() for text in whole.texts]
    # Each Sunday cuts the band.
    assert len(whole.collections[0].get_paths()) == 2


@pytest.mark.filterwarnings("ignore::qdecast.QdecastWarning")
def test_a_chaotic_series_shows_its_trusted_steps_and_its_attractor(chaotic):
    whole, *_, past, ahead = drawn(chaotic.plot(200)).axes
    trusted = int(chaotic.summary()["trusted_steps"].iloc[0])
    assert [text.get_text() for text in whole.texts] == [f"trusted for {trusted} steps"]
    assert past.get_xlim() == ahead.get_xlim()
    np.testing.assert_allclose(ahead.lines[0].get_xdata()[:200], chaotic.predict(200)["forecast"])


def test_a_font_is_found_even_if_matplotlib_has_not_listed_it(fit, wave, monkeypatch):
    """Of Matplotlib's own fonts, only STIX has the hiragana の."""
    manager = font_manager.fontManager
    stix = Path(mpl.get_data_path(), "fonts/ttf/STIXGeneral.ttf")
    monkeypatch.setattr(manager, "ttflist", [f for f in manager.ttflist if f.name == "DejaVu Sans"])
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [str(stix)])
    with warnings.catch_warnings(action="error"):
        title = drawn(fit(pd.Series(wave(), name="の")).plot(6)).axes[0]._left_title
    assert (title.get_text(), title.get_family()) == ("の", ["sans-serif", "STIXGeneral"])


def test_letters_without_a_font_get_one_notice_and_no_boxes(fit, wave, monkeypatch):
    monkeypatch.setattr(fonts, "_installed", list)
    model = fit(pd.DataFrame({"北京": wave(36), "京都": wave(36)}))
    with pytest.warns(QdecastWarning, match="'北京都'.*Noto Sans CJK") as caught:
        figure = drawn(model.plot(6))
    assert len(caught) == 1
    assert list(titled(figure)) == [r"\u5317\u4eac", r"\u4eac\u90fd"]


def test_it_displays_in_a_notebook_without_pyplot():
    code = (
        "import sys, qdecast; figure = qdecast.Forecaster().fit([3, 5, 4, 1] * 9).plot();"
        "assert figure._repr_png_().startswith(b'\\x89PNG');"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@settings(deadline=None, derandomize=True, max_examples=50)
@given(st.integers(1, 3000), st.integers(4, 200), st.integers(0, 99))
def test_thinning_keeps_peaks_ends_and_long_gaps(length, most, seed):
    y = np.random.default_rng(seed).standard_cauchy(length)
    x, low, high = envelope(np.arange(length), y - 1, y + 1, most)
    assert (np.interp(np.arange(length), x, low) <= y - 1).all()
    assert (np.interp(np.arange(length), x, high) >= y + 1).all()
    y[length // 2 + 1 :] = np.nan
    rows = peak_rows(y, most)
    assert len(rows) <= most + 4
    assert {0, length - 1, np.nanargmin(y), np.nanargmax(y)} <= set(rows)
