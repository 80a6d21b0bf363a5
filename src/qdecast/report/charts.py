"""The numbers behind a series' charts, packed small for charts.js."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qdecast.arrays import Floats
from qdecast.report.holdout import Holdout
from qdecast.report.parts import Portrait, ShownPart
from qdecast.report.spectrum import spectrum_chart
from qdecast.report.subjects import FORECAST_COLUMNS, Subject
from qdecast.report.thinning import peak_rows
from qdecast.structural.effects.description import Described, Occasion

_MOST_BARS = 40
_MOST_PART_ROWS = 4000


def charts(
    subject: Subject,
    holdout: Holdout | str,
    parts: Sequence[ShownPart],
    curves: Sequence[Described],
    portrait: Portrait | None,
    occasions: Sequence[Occasion],
    trusted: int | None,
    most: int,
) -> dict[str, Any]:
    """No curve keeps much over `most` rows. No name goes in, as Plotly would read it as markup."""
    now, x = subject.fit.length, subject.axis.x
    runs = {} if isinstance(holdout, str) else holdout.runs
    drawn = [*FORECAST_COLUMNS, *(["exact"] if subject.device else [])]
    if peaks := None if portrait else spectrum_chart(subject):
        # Logarithms, so that the small sizes keep their digits.
        peaks |= {name: pack(np.log10(peaks[name])) for name in ("periods", "sizes")}
    return {
        "dated": subject.axis.dated,
        "label": subject.axis.label if not subject.axis.dated else "",
        "clock": _clock(x, 2 * most),
        "end": subject.end,
        "first": subject.first_shown(),
        "close": subject.close_up(),
        "history": _curve(0, {"y": subject.y}, most),
        "forecast": _curve(now, _columns(subject.forecast, drawn), most),
        "runs": [
            _curve(start, _columns(rows, ["y", *FORECAST_COLUMNS, "seasonal_naive"]), most)
            for start, rows in runs.items()
        ],
        "findings": [(one.first, one.last) for one in subject.marked_findings()],
        "occasions": [(one.first, one.last) for one in occasions],
        "trusted": trusted,
        "bounds": subject.bounds_reached(),
        "parts": [
            _curve(one.first, {"y": one.values}, min(most, _MOST_PART_ROWS)) | {"heights": one.view}
            for one in parts
        ],
        "responses": [(pack(np.array(one.at)), pack(np.array(one.effects))) for one in curves],
        "attractor": portrait and _orbits(portrait),
        "spectrum": peaks,
        "errors": None if isinstance(holdout, str) else _histogram(holdout.rows),
    }


def pack(values: Floats) -> tuple[float, float, str]:
    """A centre, a scale and base64 of 32-bit floats: seven digits of any range, however far out."""
    finite = values[np.isfinite(values)]
    centre = float(np.sort(finite)[len(finite) // 2]) if len(finite) else 0.0
    scale = float(abs(finite - centre).max(initial=0)) or 1.0
    scaled = ((values - centre) / scale).astype("<f4")
    return centre, scale, base64.b64encode(scaled.tobytes()).decode()


def _orbits(portrait: Portrait) -> dict[str, Any]:
    orbits = [list(map(pack, orbit.T)) for orbit in (portrait.history, portrait.forecast)]
    return {"orbits": orbits, "smooth": portrait.smooth}


def _columns(table: pd.DataFrame, names: list[str]) -> dict[str, Floats]:
    return {name: table[name].to_numpy(float) for name in names}


def _curve(start: int, columns: Mapping[str, Floats], most: int) -> dict[str, Any]:
    lines = [columns[name] for name in ("y", "forecast") if name in columns]
    length = len(lines[0])
    rows = np.unique(np.concatenate([peak_rows(line, most) for line in lines]))
    return {
        "start": start,
        "stop": start + length,
        "rows": np.diff(rows, prepend=0).tolist() if len(rows) < length else None,
        "columns": {name: pack(values[rows]) for name, values in columns.items()},
    }


def _clock(x: Floats, most: int) -> tuple[list[int], list[float]]:
    """The positions at which the step changes, and their times. Between them, time is linear."""
    steps = np.diff(x)
    slack = max(1e-4 * float(np.median(steps)), 4 * float(np.spacing(abs(x).max())))
    bends = 1 + np.flatnonzero(abs(np.diff(steps)) > slack)
    knots = np.r_[0, bends[:: len(bends) // most + 1], len(x) - 1]
    return knots.tolist(), x[knots].tolist()


def _histogram(rows: pd.DataFrame) -> dict[str, Any]:
    errors = (rows["y"] - rows["forecast"]).dropna().to_numpy()
    reach = float(abs(errors).max()) or 1.0
    bars = 2 * int(np.clip(len(errors) ** 0.5 / 2 + 1, 4, _MOST_BARS // 2)) + 1
    return {"reach": reach, "counts": np.histogram(errors / reach, bars, (-1, 1))[0].tolist()}
