"""Build the wheel, install it with no extras in a new environment, and run the main job there."""

import csv
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
WEEKS_IN_TEN_YEARS = 521


def main(folder):
    def run(*command):
        subprocess.run(command, cwd=folder, check=True)

    uv = sys.executable, "-m", "uv", "--quiet"
    run(*uv, "build", "--wheel", "--python", sys.executable, "--out-dir", folder, ROOT)
    run(*uv, "venv", "--python", sys.executable, "env")
    run(*uv, "pip", "install", "--python", "env", *folder.glob("*.whl"))
    qdecast = folder / "env" / "bin" / "qdecast"
    run(qdecast, "--version")
    outputs = "--out", "co2.csv", "--save", "co2.json", "--plot", "co2.png", "--report", "co2.html"
    run(qdecast, "forecast", "example:co2", "--horizon", "10y", *outputs)
    run(qdecast, "export", "co2.json", "--out", "circuits")

    with (folder / "co2.csv").open() as table:
        values = [float(row["forecast"]) for row in csv.DictReader(table)]
    assert len(values) == WEEKS_IN_TEN_YEARS and 365 < min(values) < max(values) < 400
    assert (folder / "circuits" / "recipe.json").exists()
    assert list(folder.glob("env/lib/*/site-packages/qdecast/py.typed"))
    print("The wheel works.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
