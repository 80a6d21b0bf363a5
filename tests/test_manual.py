"""The manual's code runs, its links lead somewhere, and its references match the code."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

import qdecast

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
pages = SimpleNamespace(**runpy.run_path(str(ROOT / "tools" / "pages.py")))

pytestmark = pytest.mark.filterwarnings("ignore::qdecast.QdecastWarning")


@pytest.fixture(scope="module")
def reference():
    pytest.importorskip("torch", reason="the reference describes the PyTorch layer too")
    return runpy.run_path(str(ROOT / "tools" / "write_reference.py"))


def code_of(page):
    return [code for mark, _, code in pages.BLOCK.findall(page.read_text("utf-8")) if not mark]


def earlier_pages():
    """The programs of earlier releases, but for those that today's manual runs anyway."""
    current = [set(code_of(page)) for page in PAGES]
    current += [{script.read_text("utf-8")} for script in ROOT.glob("examples/*.py")]
    released = sorted(ROOT.glob("tests/released/*/*.md"))
    return [page for page in released if not any(set(code_of(page)) <= own for own in current)]


def the_load_is_forecast_to_its_noise(text, folder):
    known, unknown = (pd.read_csv(folder / f"{name}.csv")["mae"][0] for name in ("with", "without"))
    # Normal noise of 6 has a mean size of 4.8.
    assert known < 7 < 14 < unknown
    forecast = pd.read_csv(folder / "forecast.csv", index_col="ds")["forecast"]
    assert list(forecast.index[[0, -1]]) == ["2025-04-12", "2025-04-25"]
    assert forecast["2025-04-18"] < forecast["2025-04-17"] - 70  # Good Friday


def lorenz_is_followed_and_better_jointly(text, folder):
    alone, jointly, updated = map(float, re.findall(r"rows, or ([\d.]+) Lyapunov times", text))
    assert min(alone, updated) > 3 and alone < jointly


def the_rehearsal_errs_as_predicted(text, folder):
    predicted = float(re.search(r"±([\d.]+) overall", text)[1])
    exact, chip = (pd.read_csv(folder / f"{name}.csv")["forecast"] for name in ("exact", "chip"))
    assert 0 < ((chip - exact) ** 2).mean() ** 0.5 < 3 * predicted < 0.3


def the_channels_halve_the_rivers_error(text, folder):
    trained, plain = map(float, re.findall(r"off by ([\d.]+) m", text))
    assert trained < 0.6 * plain
    assert 70 <= int(re.search(r"interval holds (\d+)%", text)[1]) <= 92


WHAT_IT_SHOWS = {
    "tutorial-river": the_channels_halve_the_rivers_error,
    "tutorial-load": the_load_is_forecast_to_its_noise,
    "tutorial-chaos": lorenz_is_followed_and_better_jointly,
    "tutorial-chip": the_rehearsal_errs_as_predicted,
}


@pytest.mark.parametrize(
    "page", PAGES + earlier_pages(), ids=lambda page: page.relative_to(ROOT).as_posix()
)
def test_a_pages_code_runs(page, tmp_path, monkeypatch, quick_search):
    monkeypatch.chdir(tmp_path)
    text = pages.run_page(page)
    if page in pages.WALK_THROUGHS:
        assert set(tmp_path.glob("*.png"))
        assert {drawn.name for drawn in tmp_path.glob("*.png")} <= {
            shown.name for shown in pages.pictures_of(page)
        }
        WHAT_IT_SHOWS[page.stem](text, tmp_path)


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_an_example_runs(script, tmp_path, monkeypatch, capsys):
    if "import torch" in script.read_text("utf-8"):
        pytest.importorskip("torch")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(r"\d", capsys.readouterr().out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    prose = pages.BLOCK.sub("", page.read_text("utf-8"))
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("file", ["api.md", "commands.md"])
def test_the_reference_is_current(reference, file):
    written = (ROOT / "docs" / file).read_text("utf-8")
    assert written == reference["PAGES"][file](), "Run `make reference`."


def test_the_public_surface_is_as_promised(reference):
    promised = (ROOT / "tests" / "public_surface.txt").read_text("utf-8").splitlines()
    assert reference["surface"]() == promised, "Run `make reference`, and read the difference."


@pytest.mark.parametrize("release", sorted(ROOT.glob("tests/released/*/public_surface.txt")))
def test_nothing_released_has_gone(reference, release):
    """Arguments keep their order and defaults, and new ones follow them, with a default."""

    def forms(lines):
        return {name: rest.removesuffix(")") for name, _, rest in (x.partition("(") for x in lines)}

    today = forms(reference["surface"]())
    for name, arguments in forms(release.read_text("utf-8").splitlines()).items():
        named, stars, _ = arguments.partition(", **")
        old, new = named.split(", ") if named else [], today[name].split(", ")
        # An argument that was required may have gained a default.
        kept = [
            now if "=" in then else now.partition("=")[0]
            for then, now in zip(old, new, strict=False)
        ]
        assert kept == old and stars in today[name], name
        added = new[len(old) :]
        assert all(not one or "=" in one or one.startswith("*") for one in added), name


def test_the_citation_names_this_version():
    assert f"\nversion: {qdecast.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
