"""Make forecasts add up, by the minimum trace method (Wickramasuriya et al., 2019).

An export has a copy of this file. Run there, it replays every series' circuits, reconciles
their outputs as hierarchy.json says, and prints the forecast as CSV.
"""

from __future__ import annotations

import csv
import io
import json
import runpy
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

Floats = NDArray[np.float64]


class MinimumTrace:
    """For series whose errors have the covariance diag(variances) + factors·factorsᵀ.

    The totals come first, and `members` numbers each one's parts, from 0 at the first part. No
    matrix of all pairs is formed: the constraints are sparse, and the factors are few.
    """

    def __init__(self, members: Sequence[Any], variances: Floats, factors: Floats) -> None:
        totals, starts = len(members), np.cumsum([0, *map(len, members)])
        entries = np.ones(starts[-1]), np.concatenate(members), starts
        self.sums = sparse.csr_array(entries, shape=(totals, len(variances) - totals))
        self.variances, self.factors = variances[totals:], factors[totals:]
        # A gap is a total less its parts. The gaps' covariance is sparse, plus a few factors.
        own = (self.sums * self.variances) @ self.sums.T + sparse.diags_array(variances[:totals])
        self.solve = splu(
            own.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        ).solve
        self.gap_factors = factors[:totals] - self.sums @ self.factors
        self.solved = self.solve(self.gap_factors)
        self.core = np.eye(factors.shape[1]) + self.gap_factors.T @ self.solved

    def __call__(self, forecasts: Floats, bounds: Floats, blanks: Any) -> Floats:
        """From (series, steps) to the same, coherent. `bounds` and `blanks` are the parts'."""
        totals, parts = np.split(forecasts, [self.sums.shape[0]])
        parts = np.where(blanks, 0, parts)
        pulls = self.solve(totals - self.sums @ parts)
        # Woodbury's identity brings in the factors.
        shared = np.linalg.solve(self.core, self.gap_factors.T @ pulls)
        pulls -= self.solved @ shared
        parts = parts + self.variances[:, None] * (self.sums.T @ pulls) - self.factors @ shared
        parts = np.where(blanks, 0, np.clip(parts, bounds[:, :1], bounds[:, 1:]))
        return np.vstack([self.sums @ parts, parts])


def _replayed(folder: Path) -> list[list[str]]:
    with redirect_stdout(io.StringIO()) as printed:
        runpy.run_path(str(folder / "replay.py"), run_name="__main__")
    return list(csv.reader(io.StringIO(printed.getvalue())))[1:]


def main() -> None:
    folder = Path(__file__).parent
    recipe = json.loads((folder / "hierarchy.json").read_text("utf-8"))
    tables = [_replayed(folder / name) for name in recipe["folders"]]
    forecasts = np.array([[float(row[2] or "nan") for row in rows] for rows in tables])
    blanks = np.isnan(forecasts)
    variances, factors = np.array(recipe["variances"]), np.array(recipe["factors"])
    reconciled = MinimumTrace(recipe["members"], variances, factors)(
        np.nan_to_num(forecasts),
        np.where(np.isnan(bounds := np.array(recipe["bounds"], float)), [-np.inf, np.inf], bounds),
        blanks[len(recipe["members"]) :],
    )
    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(["unique_id", "ds", "forecast"])
    for rows, values in zip(tables, reconciled.tolist(), strict=True):
        table.writerows([*row[:2], row[2] and y] for row, y in zip(rows, values, strict=True))


if __name__ == "__main__":
    main()
