"""The page in a real browser. `visit` also fails a test on any error or request."""

import numpy as np
import pandas as pd
import pytest

from qdecast import QDE
from qdecast.report import page as page_module

NAMES = [
    "<script>alert(1)</script>",
    "</script></template></title><!--",
    "<b>x</b> %{y} {{ 7 * 7 }}",
    '"><a href="elsewhere.html"><img src=x onerror=alert(1)>',
]
QUICK = {"starts": 1, "iterations": 3}


def trace(page, chart, name):
    find = "([id, name]) => document.getElementById(id).data.find((t) => t.name === name)"
    return page.evaluate(find, [chart, name])


def view(page):
    return page.evaluate("document.getElementById('forecast').layout.xaxis.range")


def test_the_charts_hold_the_models_numbers(fit, wave, visit):
    y = wave() + 1e4
    y[50] = np.nan
    model = fit(y)
    page, table = visit(model, 24), model.predict(24, [80, 95])
    np.testing.assert_allclose(np.array(trace(page, "forecast", "history")["y"], float), y, 1e-10)
    np.testing.assert_allclose(trace(page, "forecast", "forecast")["y"], table["forecast"], 1e-10)
    np.testing.assert_allclose(trace(page, "forecast", "hi-95")["y"][::2], table["hi-95"], 1e-10)

    tested = model.backtest(24).forecasts
    errors = (tested["y"] - tested["forecast"]).to_numpy().reshape(3, 24)
    np.testing.assert_allclose(trace(page, "residuals", "error")["y"], errors[2], atol=1e-5)
    page.get_by_role("button", name="Test 1").click()
    shown = trace(page, "residuals", "error")
    np.testing.assert_allclose(np.array(shown["y"], float), errors[0], atol=1e-5)
    np.testing.assert_allclose(shown["x"], tested["ds"][:24])
    assert trace(page, "spectrum", "channels")["x"][0] == pytest.approx(12, rel=0.01)
    assert page.locator("#circuit .gate").count() == 3


def test_zooming_brings_out_every_row(fit, wave, visit):
    model = fit(wave())
    page, table = visit(model, 20_000), model.predict(20_000).set_index("ds")["forecast"]
    whole = trace(page, "forecast", "forecast")["y"]
    assert len(whole) <= 2400
    assert max(whole) == pytest.approx(table.max())

    page.locator("#forecast").scroll_into_view_if_needed()
    box, home = page.locator("#forecast").bounding_box(), view(page)
    page.mouse.move(box["x"] + 500, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 560, box["y"] + 100, steps=3)
    page.mouse.up()
    page.wait_for_function("() => forecastChart.view[0] > 5000")
    close = trace(page, "forecast", "forecast")
    np.testing.assert_allclose(np.diff(close["x"]), 1)
    np.testing.assert_allclose(close["y"], table[np.rint(close["x"]).astype(int)], 1e-6)

    width = np.ptp(view(page))
    page.locator("#forecast-zoom [title='Zoom in']").click()
    assert np.ptp(view(page)) == pytest.approx(0.4 * width)
    page.get_by_role("button", name="Overview").click()
    assert view(page) == home
    page.get_by_role("button", name="Close-up").first.click()
    assert np.ptp(view(page)) < 400
    page.mouse.move(box["x"] + 700, box["y"] + 100)
    page.wait_for_selector("#forecast .hoverlayer :text('95%:')")
    page.mouse.dblclick(box["x"] + 700, box["y"] + 100)
    page.wait_for_function("() => forecastChart.view[1] > 20000")
    assert view(page) == home


def test_the_picker_works_and_names_stay_text(fit, wave, visit):
    table = pd.DataFrame({name: wave(48, k) + 100 * k for k, name in enumerate(NAMES)})
    table["<i>short</i>"] = pd.Series([1.0, 2.0])
    page = visit(fit(table), 12)
    for name in NAMES:
        assert page.text_content("h1") == name
        np.testing.assert_allclose(trace(page, "forecast", "history")["y"], table[name], 1e-6)
        page.locator("#forecast").hover()
        assert page.locator("main :is(a, img, script), h1 *, #failures i").count() == 0
        page.click("#next")
    assert "<i>short</i>: It is too short" in page.inner_text("#failures")

    page.fill("#search", "%{Y}")
    assert page.locator("#series option").count() == 1
    assert page.text_content("h1") == NAMES[2]
    page.fill("#search", "nothing of the kind")
    assert page.inner_text("#series") == "No series matches"
    page.fill("#search", "")
    page.select_option("#series", "1")
    assert page.text_content("h1") == NAMES[1]


@pytest.mark.parametrize("times", ["zoned", "periods", "first", "last", "durations"], indirect=True)
def test_dates_are_on_the_series_own_clock(fit, wave, visit, times):
    model = fit(pd.Series(wave(), times, name=NAMES[1]))
    page = visit(model, 12)
    assert page.title() == f"Forecast of {NAMES[1]}"
    page.evaluate("forecastChart.zoomTo(forecastChart.limits)")
    x = trace(page, "forecast", "history")["x"]
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        np.testing.assert_array_equal(np.array(x, "M8[ms]"), times.tz_localize(None))
    else:
        np.testing.assert_allclose(x, times / pd.Timedelta("1h"))
    before = view(page)
    page.evaluate("range => void Plotly.relayout('forecast', {'xaxis.range': range})", x[9:31:21])
    page.wait_for_function("() => forecastChart.view[0] > forecastChart.limits[0]")
    assert view(page) != before
    assert x[20] in trace(page, "forecast", "history")["x"]


def test_odd_series_on_a_phone(fit, wave, visit):
    columns = {"x" * 200: wave(), "constant": np.zeros(30), "short": wave(8), "line": range(30)}
    table = pd.DataFrame({name: pd.Series(y, dtype=float) for name, y in columns.items()})
    page = visit(fit(table), 1, viewport={"width": 360, "height": 700}, has_touch=True)
    for name in columns:
        assert page.text_content("h1") == name
        assert page.is_visible("#backtest") == (name != "short")
        assert page.is_visible("#spectrum") == (name not in ("constant", "line"))
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        page.click("#next")


def test_a_thinned_page_keeps_a_spike_in_its_place(fit, wave, visit, monkeypatch):
    monkeypatch.setattr(page_module, "_MOST_ROWS", 50)
    monkeypatch.setattr(page_module, "_FEWEST_ROWS", 50)
    y = wave(300)
    y[123] = 40
    page = visit(fit(y), 100)
    history = trace(page, "forecast", "history")
    assert len(history["x"]) <= 52
    assert history["x"][np.argmax(history["y"])] == pytest.approx(123)
    assert "keep only their highs and lows" in page.inner_text("main")


@pytest.mark.filterwarnings("ignore::qdecast.errors.QdecastWarning")
def test_joint_and_driven_models(fit, wave, visit):
    table = pd.DataFrame({"a": wave(48), "b": 50 + wave(48, 1), "<u>": wave(48, 2)})
    qde = QDE(memory=1, data=2, ansatz="tiea", layers=5)
    model = fit(table, model=qde, joint=True, inputs=["<u>"], training=QUICK)
    future = table[["<u>"]][:6].set_axis(range(48, 54))
    page, forecast = visit(model, 6, future), model.predict(6, inputs=future)
    page.click("#next")
    np.testing.assert_allclose(trace(page, "forecast", "forecast")["y"], forecast["forecast"][6:])
    np.testing.assert_allclose(trace(page, "backtest", "what happened")["y"], table["b"][-6:])
    assert "Modelled jointly: a, b. Driven by <u>." in page.inner_text(".about")
    assert "Abridged: 20 more gates" in page.inner_text("main")
    assert page.is_visible("#plan")
