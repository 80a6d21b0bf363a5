"""What a reader can learn from the page and do with it, in a real browser.

Opening a page takes longest, so each serves several tests.
"""

import re
from pathlib import Path

import holidays
import numpy as np
import pandas as pd
import pytest

from qdecast import cluster, load
from qdecast.errors import collected_notices
from qdecast.report import page as page_module

PHONE = {"viewport": {"width": 360, "height": 700}, "has_touch": True, "is_mobile": True}
CELLS = "rows => rows.map((row) => [...row.cells].map((cell) => cell.textContent.trim()))"


def cells(page, table):
    return page.locator(f"{table} tr:has(td)").evaluate_all(CELLS)


def as_number(text):
    return float(re.sub("[,%<>°]| million", "", text).replace("−", "-"))


def downloaded(page):
    with page.expect_download() as download:
        page.click("#download")
    return Path(download.value.path())


def go_to(page, name):
    page.select_option("#series", name)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("pages")


@pytest.fixture(scope="module")
def revenue(folder, command, opened):
    """Lower at weekends, on holidays and after Christmas. It ends on 10 December. In dark mode."""
    days, rng = pd.date_range("2021-11-01", "2024-01-07"), np.random.default_rng(0)
    free = days.isin(pd.to_datetime(list(holidays.country_holidays("DE", years=range(2021, 2025)))))
    table = pd.DataFrame({"ds": days, "heat": rng.uniform(0, 10, len(days))})
    table["lottery"] = rng.normal(size=len(days))
    quiet = (
        0.2 * (days.day_of_week >= 5) + 0.3 * free + 0.15 * ((days.month == 12) & (days.day > 23))
    )
    y = 1.75e7 * (1 - quiet + 0.01 * table["heat"] + rng.normal(0, 0.01, len(days)))
    table.assign(y=y[:-28]).to_csv(folder / "revenue.csv", index=False)
    command(
        "qdecast forecast revenue.csv --horizon 28 --input heat --input lottery --holidays DE "
        "--no-hidden-state --level 50,90 --quantiles 0.99 --above 18500000 --save model.json "
        "--out out.csv --report revenue.html",
        folder,
    )
    with opened(folder / "revenue.html", color_scheme="dark") as page:
        yield page


def test_the_headline_says_plainly_whether_to_rely_on_it(revenue):
    assert revenue.inner_text(".verdict h2").startswith("Yes, you can rely on it")
    assert not re.search("backtest|naive", revenue.inner_text("main"), re.IGNORECASE)


def test_only_inputs_that_act_are_said_to_drive_it(revenue):
    assert "Driven by heat. The fit ignored lottery" in revenue.inner_text(".about")
    assert "'lottery'" in revenue.inner_text("#notices")


def test_holidays_are_listed_and_marked(revenue):
    sizes = {row[0]: row[-1] for row in cells(revenue, "#effects")}
    assert as_number(sizes["Christmas Day"]) == pytest.approx(-0.45 * 17.5, rel=0.2)
    assert any(name.startswith("the break around") for name in sizes)
    assert revenue.inner_text("#occasions li").startswith("2023-12-25: Christmas Day")
    layout = revenue.evaluate("document.getElementById('forecast').layout")
    marks = [shape["x0"][:13] for shape in layout["shapes"] if shape.get("name") == "occasion"]
    assert marks[-3:] == ["2023-12-24 12", "2023-12-25 12", "2023-12-31 12"]
    assert "Christmas" not in revenue.text_content("#charts-0")


def test_the_table_and_the_download_are_those_of_out(revenue, folder):
    out = pd.read_csv(folder / "out.csv").drop(columns="unique_id")
    assert downloaded(revenue).read_bytes() == (folder / "out.csv").read_bytes()
    assert revenue.locator("#values thead small").all_inner_texts() == list(out.columns)
    assert "Chance above 18,500,000" in revenue.inner_text("#values thead")
    rows = cells(revenue, "#values")
    assert [row[0] for row in rows] == out["ds"].tolist()
    shown = np.array([list(map(as_number, row[1:])) for row in rows])
    np.testing.assert_allclose(shown[:, :-1], out.iloc[:, 1:-1], rtol=0, atol=0.5)
    np.testing.assert_allclose(shown[:, -1], 100 * out.iloc[:, -1], atol=0.5)

    revenue.get_by_role("button", name="Show 14 more rows").press("Enter")
    assert revenue.inner_text("tr:focus th") == out["ds"][14]
    assert revenue.locator("#values tbody tr").last.is_visible()


def test_the_total_and_the_peak_are_those_of_predict(revenue, folder):
    for how, name in (("sum", "total"), ("max", "highest")):
        text = revenue.text_content(f"#overall div:has-text('{name}')")
        low, high, value = map(float, re.findall(r"([\d.]+) million", text))
        expected = load(folder / "model.json").predict(28, 80, over=28, how=how).iloc[0, -3:]
        assert [value, low, high] == pytest.approx(list(expected / 1e6), rel=2e-3)


def test_numbers_and_the_pattern_are_in_a_planners_words(revenue):
    assert re.fullmatch(r"\d\d,\d00,000", revenue.locator("#forecast .ytick").last.text_content())
    assert not re.search(r"×10|\de\+\d", revenue.inner_text("main").replace("p-above-1.85e+07", ""))
    usual = {row[0]: as_number(row[-2]) for row in cells(revenue, "#patterns")}
    assert (usual["Sunday"], usual["Tuesday"]) == pytest.approx((-14.5, 5.8), abs=1.5)


def test_the_bands_are_named_by_their_place_and_not_by_their_shade(revenue):
    assert "inner band 8 times in 10, and in the outer one" in revenue.inner_text("main")
    assert not re.search("darker|lighter", revenue.inner_text("main"))


def test_the_suggested_command_runs(revenue, folder, command):
    jobs = revenue.inner_text("#plan div:has-text('jobs') dd")
    assert f" {jobs}, holding" in command(revenue.inner_text("#command"), folder)


def test_paper_gets_the_light_theme_and_the_legends_colours(revenue):
    look = """() => ({
        line: document.getElementById("forecast").data.at(-1).line.color,
        width: document.getElementById("forecast").layout.width,
        key: getComputedStyle(document.querySelector(".key .model"), "::before").backgroundColor,
        exact: getComputedStyle(document.querySelector(".key")).printColorAdjust,
    })"""
    on_screen = revenue.evaluate(look)
    revenue.evaluate(f"addEventListener('beforeprint', () => (window.printed = ({look})()))")
    revenue.pdf()
    printed = revenue.evaluate("printed")
    assert (printed["line"], printed["key"]) == ("#1d5fd1", "rgb(29, 95, 209)")
    assert printed["width"] < 690
    assert revenue.evaluate(look) == on_screen and on_screen["line"] == "#6ba5ff"
    revenue.emulate_media(media="print")
    assert revenue.evaluate(look)["exact"] == "exact"
    revenue.emulate_media(media="screen")


def test_a_devices_forecast_is_judged_as_it_is_drawn(wave, command, opened, tmp_path):
    pd.DataFrame({"ds": range(96), "y": wave()}).to_csv(tmp_path / "wave.csv", index=False)
    command(
        "qdecast forecast wave.csv --horizon 12 --device wukong-sim --shots 3 --seed 0 --over 6 "
        "--how max --save model.json --out out.csv --report page.html",
        tmp_path,
    )
    with opened(tmp_path / "page.html") as page:
        assert "do not rely on it: noise from wukong-sim" in page.inner_text(".verdict.poor h2")
        assert "Shot noise swamps" in page.inner_text("#notices")
        exact, drawn = page.evaluate("document.getElementById('forecast').data.slice(-2)")
        np.testing.assert_allclose(
            exact["y"], load(tmp_path / "model.json").predict(12)["forecast"], 1e-6
        )
        moved = np.abs(np.subtract(drawn["y"], exact["y"])).mean()
        assert f"moved it by {moved:.3g} on average" in page.inner_text(".verdict")
        assert "Forecast highest" in page.inner_text("#values thead")
        assert [row[:2] for row in cells(page, "#values")] == [["96", "101"], ["102", "107"]]
        assert "expected error" in command(page.inner_text("#command"), tmp_path)


@pytest.fixture(scope="module")
def shops(fit, wave):
    """Two states of three towns, one of them new, and a shared season. So there are 12 series."""
    months = pd.date_range("2020-01-01", periods=48, freq="MS")
    places = [(state, town) for state in ("Süd", "West") for town in ("Köln", "Łódź", "A & B")]
    tables = [
        pd.DataFrame({"state": state, "town": town, "ds": months, "y": (k + 1) * wave(48, k)})
        for k, (state, town) in enumerate(places)
    ]
    tables[-1] = tables[-1].tail(4)
    return fit(pd.concat(tables), 6, hierarchy=["state", "town"], pool=True)


@pytest.fixture(scope="module")
def shops_page(shops, folder, opened):
    with collected_notices():
        shops.report(folder / "shops.html", 6)
    with opened(folder / "shops.html", **PHONE) as page:
        yield page


@pytest.fixture
def phone(shops_page):
    shops_page.fill("#search", "")
    return shops_page


def test_the_lists_scores_all_show_on_a_phone(phone):
    boxes = [cell.bounding_box() for cell in phone.locator("#ranks tbody tr:first-child > *").all()]
    assert len(boxes) == 6 and all(0 <= box["x"] <= 360 - box["width"] for box in boxes)
    assert phone.evaluate("document.querySelector('#ranks').parentNode.scrollWidth") < 360
    tags = phone.locator("#ranks .tag").all_inner_texts()
    assert all(tag.split(":")[0] in ("yes", "with care", "no", "not known") for tag in tags)


def test_a_tap_keeps_the_zoom(phone):
    home = phone.evaluate("forecastChart.view")
    phone.tap("#forecast-zoom [title='Zoom in']")
    zoomed = phone.evaluate("forecastChart.view")
    phone.tap("#forecast")
    phone.evaluate("new Promise((done) => setTimeout(done, 100))")
    assert phone.evaluate("forecastChart.view") == zoomed != home


def test_search_ignores_accents_and_case(phone):
    for typed, town in (("KOLN", "Köln"), ("lodz", "Łódź")):
        phone.fill("#search", typed)
        found = set(phone.locator("#ranks a").all_inner_texts())
        assert found == {f"{state}/{town}" for state in ("Süd", "West", "Total")}


def test_a_series_has_an_address_and_next_and_back_follow_the_reader(phone):
    phone.fill("#search", "a & b")
    first, second, _ = phone.locator("#ranks a").all_inner_texts()
    phone.locator("#ranks a").first.press("Enter")
    phone.wait_for_selector(f"#name:focus:text-is('{first}')")
    phone.click("#next")
    assert phone.inner_text("#name") == second
    phone.go_back()
    phone.wait_for_selector(f"#name:focus:text-is('{first}')")
    phone.go_back()
    phone.wait_for_selector(f"#ranks a:focus:text-is('{first}')")
    phone.go_forward()
    phone.go_forward()
    phone.reload()
    assert phone.inner_text("#name:focus") == second


def test_paper_lists_every_series_and_says_what_it_leaves_out(phone):
    rows = "document.querySelectorAll('#ranks tbody tr').length"
    phone.evaluate(f"addEventListener('beforeprint', () => (window.printed = {rows}))")
    phone.pdf()
    assert (phone.evaluate("printed"), phone.evaluate(rows)) == (12, 10)
    told = (
        f"all 12 listed series. The details that follow are for {phone.inner_text('#name')} alone"
    )
    assert told in phone.text_content("#rows-printed")


def test_a_hierarchy_shows_parts_and_totals_and_is_tested_whole(phone, shops):
    go_to(phone, "Süd/Total")
    sums = shops.predict(6).groupby("unique_id")["forecast"].sum()
    parts = {row[0]: as_number(row[1]) for row in cells(phone, "#members")}
    assert parts == pytest.approx(dict(sums[["Süd/A & B", "Süd/Łódź", "Süd/Köln"]]), rel=0.01)
    phone.click("#members a:text('Köln')")
    phone.wait_for_selector("#name:text('Süd/Köln')")
    assert [row[0] for row in cells(phone, "#totals")] == ["Total/Total", "Süd/Total", "Total/Köln"]
    assert cells(phone, "#values")[0][:3] == ["2024-01-01", "Süd", "Köln"]
    with collected_notices():
        scores = shops.backtest(6, origins=1).scores.set_index(["unique_id", "method"])
    error = scores["mae"]["Süd/Köln", "qdecast"]
    assert as_number(cells(phone, "#scores")[0][2]) == pytest.approx(error, rel=0.01)
    assert "adjusted classically to add up" in phone.inner_text("main")


def test_a_new_product_is_said_to_borrow_from_its_group(phone):
    go_to(phone, "West/A & B")
    assert phone.inner_text(".verdict h2").startswith("Not known")
    for words in ("its growth and its bands are borrowed", "the seasons are borrowed"):
        assert words in phone.inner_text("main")


def test_a_tide_gets_both_tables(fit, visit):
    hours, rng = np.arange(24 * 16), np.random.default_rng(0)
    level = 3 + 1.5 * np.cos(2 * np.pi * hours / 12.4206) + rng.normal(0, 0.02, len(hours))
    times = pd.date_range("2024-01-01", periods=len(hours), freq="h", tz="UTC")
    page = visit(fit(pd.Series(level, times)), 24)
    high = next(row for row in cells(page, "#waters") if row[1] == "high")
    true = pd.Timestamp("2024-01-01") + pd.Timedelta(hours=31 * 12.4206)
    assert abs(pd.Timestamp(high[0]) - true) < pd.Timedelta(minutes=5)
    assert as_number(high[2]) == pytest.approx(4.5, abs=0.05)
    assert cells(page, "#constituents")[0][:2] == ["M2", "12.421"]


def test_a_folders_page_has_its_notes_and_its_rows(wave, opened, tmp_path, monkeypatch):
    monkeypatch.setattr(page_module, "_LEAST_TRUSTED_DRAWN", 1)
    table = pd.DataFrame({"a": wave(48), "flat": np.random.default_rng(0).normal(size=48)})
    table = table.rename_axis("ds").reset_index().melt("ds", var_name="unique_id", value_name="y")
    with collected_notices():
        cluster.forecast(table, 6, out=tmp_path / "f", over=4, report=tmp_path / "page.html")
    with opened(tmp_path / "page.html") as page:
        notes = (tmp_path / "f/_notes.txt").read_text("utf-8").splitlines()
        assert notes and set(notes) <= set(page.locator("#notices li").all_text_contents())
        pd.testing.assert_frame_equal(
            pd.read_csv(downloaded(page)), pd.read_parquet(tmp_path / "f")
        )
        assert "Forecast total" in page.inner_text("#values thead")
