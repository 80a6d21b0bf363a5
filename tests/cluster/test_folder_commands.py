import io
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from qdecast import Forecaster
from qdecast.cli.main import app


def run(line):
    return CliRunner().invoke(app, line.split())


def test_the_four_commands_take_folders(table, write, assert_holds):
    rows = table[:80].rename(columns={"unique_id": "shop", "y": "sales"})
    write(rows[rows["ds"] < "2024-02-05"], files=2)
    write(pd.concat([rows, rows[:1].assign(shop="new")]), "later")
    assert run("forecast data --horizon 3 --out f --save m --bounds 0,99").exit_code == 0
    assert run("update m later").exit_code == 3
    Path("none.csv").write_text("ds,note,sales,shop\n")
    assert run("update m none.csv").exit_code == 0
    assert run("predict m --horizon 3 --level 80 --out f --jobs 1").exit_code == 0
    model = Forecaster(bounds=(0, 99)).fit(table[:80].query("ds < '2024-02-05'"), horizon=3)
    assert_holds("f", model.update(table[:80]).predict(3, 80))
    means = pd.read_csv(io.StringIO(run("backtest data --horizon 3 --origins 1 --out s").stdout))
    scores = pd.read_parquet("s").groupby("method")["mase"].mean()
    assert means.set_index("method")["mase"].to_dict() == pytest.approx(scores.to_dict())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forecast data --horizon 3", "Name it with --out"),
        ("forecast data --horizon 3 --out f --plot p.png", "use --report"),
        ("forecast data --horizon 3 --out f --device aer", "simulator only"),
        ("predict data --horizon 3 --out f", "no folder of models"),
        ("update model.json data", "updates a folder of models"),
    ],
)
def test_what_a_folder_cannot_do_is_refused_at_once(table, write, line, message):
    write(table)
    result = run(line)
    assert result.exit_code == 2 and message in result.stderr
    assert not Path("f").exists()
