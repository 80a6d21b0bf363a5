import numpy as np
import pandas as pd
import pytest
from plotly.offline import get_plotlyjs

from qdecast import QdecastError
from qdecast.forecasting.showing import shown_run
from qdecast.report import ranking
from qdecast.report.page import write_ranking
from qdecast.report.verdict import GRADES


@pytest.fixture(scope="module")
def model(fit, wave):
    return fit(pd.DataFrame({"a": wave(48), "b": wave(48, 1, noise=2), "flat": np.ones(48)}), 6)


@pytest.fixture(scope="module")
def table(model):
    return ranking.trust_table(model._series, model.predict(6, [80, 95]), model._state.settings)


def test_the_table_holds_the_backtests_scores_and_survives_parquet(model, table, tmp_path):
    with pytest.warns(match="did not beat"):
        scores = model.backtest(6, origins=1).scores
    errors = scores.pivot_table("mae", "unique_id", "method").loc[["a", "b"]]
    naive = errors[["mean", "seasonal_naive"]].min(axis=1)
    np.testing.assert_allclose(table["relative_error"][:2], errors["qdecast"] / naive)
    assert table["verdict"][2] == "not known: constant"
    table.to_parquet(tmp_path / "trust.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "trust.parquet"), table)


def test_a_thumbnail_has_the_shape_of_the_history(model, table, wave):
    heights = [ranking._HEIGHTS.tolist().index(letter) for letter in table["thumbnail"][0][:48]]
    assert np.corrcoef(heights, wave(48))[0, 1] > 0.999


def test_ranking_in_parts_equals_one_sort(monkeypatch):
    monkeypatch.setattr(ranking, "MOST_LISTED", 120)
    rng = np.random.default_rng(0)
    whole = pd.DataFrame({"grade": rng.choice(GRADES, 300), "relative_error": rng.random(300)})
    whole = whole.assign(verdict=whole["grade"], coverage=0.8)
    found = ranking.rank(whole[first : first + 70] for first in range(0, 400, 70))
    rows = sorted(whole.to_numpy().tolist(), key=lambda row: (GRADES.index(row[0]), -row[1]))
    assert found.rows.to_numpy().tolist() == rows[:120]
    assert found.counts == dict(whole.value_counts("grade"))


def test_bands_that_missed_count_against_a_series():
    table = pd.DataFrame({"relative_error": [1.5, 1.1, 1.3], "coverage": [0.8, 0.3, 1.0]})
    ranked = ranking.rank([table.assign(grade="poor", verdict="")])
    assert ranked.rows["relative_error"].tolist() == [1.1, 1.5, 1.3]


def test_a_page_of_any_number_of_series_stays_small(model, table, tmp_path):
    path, run = tmp_path / "page.html", shown_run(model._state, 6, None, None).only(["flat"])

    def reopen(_):
        return run, model._state.settings

    tables = (table.sample(2000, replace=True, random_state=seed) for seed in range(10))
    write_ranking(path, tables, {f"s{k}": "Too short." for k in range(9000)}, reopen)
    page = path.read_text("utf-8")
    assert len(page) - len(get_plotlyjs()) < 1_500_000
    for words in ("20,000 series", "only the 5,000 least trusted", "and 8,800 more"):
        assert words in page
    with pytest.raises(QdecastError, match="no series"):
        write_ranking(path, [], {}, reopen)
