import shlex
import shutil
import warnings
from contextlib import ExitStack, chdir, contextmanager

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from qdecast import Forecaster, signals
from qdecast.cli.main import app
from qdecast.errors import collected_notices

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome")
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
TIMES = {
    "zoned": pd.date_range("2021-10-28", periods=96, freq="h", tz="Europe/Berlin"),
    "periods": pd.period_range("2001-01", periods=96, freq="M"),
    "weekdays": pd.bdate_range("2020-01-06", periods=96),
    "far": pd.date_range("2200-01-01", periods=96, freq="YS", unit="s"),
    "last": pd.date_range("9892-01-01", periods=96, freq="YS", unit="s"),
    "first": pd.date_range("0001-01-01", periods=96, freq="YS", unit="s"),
    "integers": pd.RangeIndex(1900, 1996),
    "floats": pd.Index(np.arange(96) / 4),
    "durations": pd.timedelta_range(0, periods=96, freq="30min"),
}


@pytest.fixture(scope="session")
def wave():
    """Amplitude 3 and period 12 around 10, with noise."""

    def make(length=96, seed=0, noise=0.2):
        noises = np.random.default_rng(seed).normal(0, noise, length)
        return 10 + 3 * np.sin(2 * np.pi * np.arange(length) / 12) + noises

    return make


@pytest.fixture(scope="session")
def fit():
    def quietly(data, horizon=None, **settings):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return Forecaster(**settings).fit(data, horizon=horizon)

    return quietly


@pytest.fixture(scope="session")
def disturbed(fit):
    """A weekly wave that steps up at row 150, closed on Sundays and held under 21."""
    days = pd.date_range("2024-01-01", periods=210)
    y = 3 * np.sin(2 * np.pi * np.arange(210) / 7) + np.random.default_rng(0).normal(0, 0.3, 210)
    y[150:] += 18
    return fit(pd.Series(np.minimum(y, 21), days).mask(days.day_of_week == 6), bounds=(None, 21))


@pytest.fixture(scope="session")
def chaotic(fit):
    return fit(signals.henon(1000)[:, 0], max_channels=40)


@pytest.fixture(params=TIMES)
def times(request):
    return TIMES[request.param]


@pytest.fixture(scope="session")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        pytest.skip("No Chromium or Chrome on PATH, so the page cannot be opened.")
    api = pytest.importorskip("playwright.sync_api")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture(scope="session")
def opened(browser):
    """Open a page, and fail on any console error, dialog or request while it is open."""

    @contextmanager
    def open_page(path, **options):
        complaints, address = [], path.absolute().as_uri()
        # Far from UTC, to show that the reader's own time zone moves nothing.
        with browser.new_context(offline=True, timezone_id="Asia/Tokyo", **options) as context:
            page = context.new_page()
            page.on(
                "console", lambda m: m.type in ("error", "warning") and complaints.append(m.text)
            )
            page.on("pageerror", lambda error: complaints.append(error.stack))
            page.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
            page.on("request", lambda r: r.url.split("#")[0] == address or complaints.append(r.url))
            page.goto(address, timeout=120_000)
            yield page
        assert complaints == []

    return open_page


@pytest.fixture
def visit(opened, tmp_path):
    """Open a model's report."""
    with ExitStack() as pages:

        def open_report(model, horizon, inputs=None, **options):
            with collected_notices():
                model.report(tmp_path / "report.html", horizon, inputs=inputs)
            return pages.enter_context(opened(tmp_path / "report.html", **options))

        yield open_report


@pytest.fixture(scope="session")
def command():
    """Run a `qdecast` command line in a folder, and return what it prints."""

    def run(line, folder):
        with chdir(folder):
            result = CliRunner().invoke(app, shlex.split(line)[1:], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    return run
