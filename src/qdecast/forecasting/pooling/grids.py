"""A row or three cannot show their time step, so they take that of the series around them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qdecast.limits import FEWEST_VALUES
from qdecast.series.panel import Observed, Panel
from qdecast.series.timeline import Timeline


def on_usual_grid(panel: Panel, known: Sequence[Observed]) -> Panel:
    """Each short new series on the grid of the longest, if its times lie on that."""
    longest = max([*known, *panel.series, *panel.new], key=lambda h: len(h.values), default=None)
    if longest is None or not longest.timeline.dated:
        return panel
    if known:
        return replace(panel, new=[_moved(one, longest.timeline) for one in panel.new])
    return replace(panel, series=[_moved(one, longest.timeline) for one in panel.series])


def _moved(history: Observed, grid: Timeline) -> Observed:
    own = history.timeline
    if len(history.values) >= FEWEST_VALUES or not own.dated or own.zone != grid.zone:
        return history
    positions, on_grid = grid.locate(own.stamps(0, len(history.values)))
    if not (on_grid.all() and (np.diff(positions) == 1).all()):
        return history
    origin = grid.ticks_of(grid.stamps(int(positions[0]), 1))[0]
    return replace(history, timeline=replace(grid, origin=int(origin)))
