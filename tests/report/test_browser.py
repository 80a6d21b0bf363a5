"""The page in a real browser. `visit` also fails a test on any error or request."""

import numpy as np
import pandas as pd
import pytest

from qdecast import QDE
from qdecast.errors import collected_notices
from qdecast.report import page as page_module
from qdecast.report import sheets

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
    model = fit(y, 24)
    page, table = visit(model, 24), model.predict(24, [80, 95])
    np.testing.assert_allclose(np.array(trace(page, "forecast", "history")["y"], float), y, 1e-10)
    np.testing.assert_allclose(trace(page, "forecast", "forecast")["y"], table["forecast"], 1e-10)
    outline = np.r_[table["lo-95"], table["hi-95"][::-1]]
    np.testing.assert_allclose(trace(page, "forecast", "95% band")["y"][:-1:2], outline, 1e-10)

    tested = model.backtest(24).forecasts
    errors = (tested["y"] - tested["forecast"]).to_numpy().reshape(3, 24)
    np.testing.assert_allclose(trace(page, "residuals", "error")["y"], errors[2], atol=1e-5)
    page.get_by_role("button", name="Test 1").click()
    shown = trace(page, "residuals", "error")
    np.testing.assert_allclose(np.array(shown["y"], float), errors[0], atol=1e-5)
    np.testing.assert_allclose(shown["x"], tested["ds"][:24])
    assert trace(page, "spectrum", "channels")["x"][0] == pytest.approx(12, rel=0.01)
    assert page.locator(".circuit .gate").count() == 3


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
    listed = page.locator("#ranks a").all_text_contents()
    assert sorted(listed) == sorted(NAMES)
    for name in listed:
        assert page.text_content("#name") == name
        np.testing.assert_allclose(trace(page, "forecast", "history")["y"], table[name], 1e-6)
        page.locator("#forecast").hover()
        assert (
            page.locator("a:not([href^='#']), main img, #ranks b, h1 *, #failures i").count() == 0
        )
        page.click("#next")
    assert "<i>short</i>: It is too short" in page.inner_text("#failures")

    page.fill("#search", "%{Y}")
    assert page.locator("#ranks tbody tr").count() == 1
    page.click("#ranks a")
    page.wait_for_selector("#name:focus")
    assert page.text_content("#name") == NAMES[2]
    page.fill("#search", "nothing of the kind")
    assert page.inner_text("#rows-shown") == "No listed series matches"
    page.fill("#search", "")
    page.select_option("#series", NAMES[1])
    assert page.text_content("#name") == NAMES[1]


@pytest.mark.parametrize("times", ["zoned", "first", "last", "durations"], indirect=True)
def test_dates_are_on_the_series_own_clock(fit, wave, visit, times):
    model = fit(pd.Series(wave(), times, name=NAMES[1]))
    page = visit(model, 12)
    assert page.title() == f"Forecast of {NAMES[1]}"
    page.evaluate("forecastChart.zoomTo(forecastChart.limits)")
    x = trace(page, "forecast", "history")["x"]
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
        page.select_option("#series", name)
        assert page.text_content("#name") == name
        assert page.is_visible("#backtest") == (name != "short")
        assert page.is_visible("#spectrum") == (name not in ("constant", "line"))
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_thinned_page_keeps_a_spike_in_its_place(fit, wave, visit, monkeypatch):
    monkeypatch.setattr(sheets, "_MOST_ROWS", 50)
    monkeypatch.setattr(sheets, "_FEWEST_ROWS", 50)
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
    page.select_option("#series", "b")
    np.testing.assert_allclose(trace(page, "forecast", "forecast")["y"], forecast["forecast"][6:])
    np.testing.assert_allclose(trace(page, "backtest", "what happened")["y"], table["b"][-6:])
    assert "Modelled jointly: a, b. Driven by <u>." in page.inner_text(".about")
    assert "Abridged: 20 more gates" in page.inner_text("main")
    assert page.is_visible("#plan")


def test_components_findings_and_blanks(disturbed, visit):
    page = visit(disturbed, 14, color_scheme="dark")
    names = page.locator("#parts h3 span").all_inner_texts()
    assert (names[0], names[-1]) == ("trend", "the rest")
    assert "weekly" in names
    ahead = "[...document.querySelectorAll('#parts .chart')].map((c) => c.data[1].y.slice(1, 8))"
    with collected_notices():
        forecast = disturbed.predict(7)["forecast"]
    np.testing.assert_allclose(np.array(page.evaluate(ahead), float).sum(axis=0), forecast, 1e-5)
    assert trace(page, "forecast", "80% band")["y"].count(None) == 2
    assert "blank at 2 times" in page.inner_text("main")
    assert "held at or below 21" in page.inner_text("main")

    page.locator("#findings li", has_text="Level shift. At 2024-05-30").get_by_text("Show").click()
    assert view(page) == ["2024-04-20 00:00:00.000", "2024-07-09 00:00:00.000"]
    marks = page.evaluate("document.getElementById('forecast').layout.annotations")
    assert "2024-05-30 00:00:00.000" in [mark["x"] for mark in marks]


def test_the_effects_of_inputs_and_events(fit, visit):
    rng, days = np.random.default_rng(0), pd.date_range("2023-01-01", periods=307)
    table = pd.DataFrame({"ds": days, NAMES[2]: rng.uniform(0, 10, 307)})
    table[NAMES[0]] = rng.choice(["plain", NAMES[3]], 307)
    table["y"] = 2 * table[NAMES[2]] - 20 * (table[NAMES[0]] == NAMES[3]) + rng.normal(0, 0.1, 307)
    model = fit(table[:300], inputs=[NAMES[2], NAMES[0]])
    page = visit(model, 7, table[300:].drop(columns="y"))
    assert page.locator("#effects h3 span").all_inner_texts() == [NAMES[2], NAMES[0]]
    curve = page.evaluate("document.querySelector('#effects .chart').data[0]")
    assert np.polyfit(curve["x"], curve["y"], 1)[0] == pytest.approx(2, rel=0.02)
    rows = [row.split("\t") for row in page.locator(".sizes tr").all_inner_texts()]
    sizes = {row[0].strip(): float(row[-1].replace("−", "-")) for row in rows}
    assert sizes["plain"] - sizes[NAMES[3]] == pytest.approx(20, rel=0.02)
    assert "input 1" in page.text_content("#sheet")


def test_a_chaotic_series(chaotic, visit, command, tmp_path, quick_search):
    page, summary = visit(chaotic, 500), chaotic.summary()
    own, limit, held = (
        int(summary["trusted_steps"].iloc[0]),
        0.4 * chaotic.history["y"].std(ddof=0),
        [],
    )
    for test in page.locator("#origins button").all():
        test.click()
        errors = np.array(trace(page, "residuals", "error")["y"])
        held.append(int(np.argmax(np.r_[abs(errors) > limit, True])))
    trusted = min(own, *held)
    assert f"for {held[0]}, {held[1]} and {held[2]} steps" in page.inner_text(".verdict")
    assert f"trust only the first {trusted} steps" in page.inner_text(".verdict h2")
    assert page.inner_text(".facts div:has-text('can be trusted') dd") == f"{trusted} steps"
    assert page.text_content("#forecast .annotation") == f"trusted for {trusted} steps"

    chaotic.save(tmp_path / "model.json")
    jobs = page.inner_text("#plan div:has-text('jobs') dd")
    assert f" {jobs}, holding" in command(page.inner_text("#command"), tmp_path)
    assert page.locator("#channels th:first-child").all_inner_texts()[1:] == [
        f"coupled × {len(summary)}"
    ]
    orbit = page.evaluate("document.querySelector('#attractor .chart').data[0].x")
    np.testing.assert_allclose(orbit, chaotic.history["y"][-len(orbit) :], atol=1e-6)


def test_many_series_are_ranked_and_the_least_trusted_are_drawn(fit, wave, visit, monkeypatch):
    monkeypatch.setattr(page_module, "_ALL_DRAWN", 5)
    monkeypatch.setattr(page_module, "_LEAST_TRUSTED_DRAWN", 2)
    table = pd.DataFrame({f"shop {k}": wave(48, k) for k in range(12)})
    # It turns round just where the backtest starts.
    table.loc[:35, "shop 7"] += np.arange(36) / 4
    table.loc[36:, "shop 7"] += 8 - np.arange(12) / 4
    page = visit(fit(table), 12)
    assert page.inner_text("#ranks tbody th") == page.text_content("#name") == "shop 7"
    assert page.locator("#series option").count() == page.locator("#ranks a").count() == 2
    page.click("#later-rows")
    assert page.inner_text("#rows-shown") == "11 to 12 of 12"
    page.click("#verdicts .poor")
    assert page.inner_text("#ranks tbody th") == "shop 7"
    assert page.locator("#ranks tbody tr").count() == page.locator("#ranks .poor").count()
