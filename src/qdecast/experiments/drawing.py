"""The look that the figures share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

BLUE, ORANGE, GREEN, PURPLE, GREY = "#1f6fb2", "#e07b28", "#2a9d78", "#8a5fb0", "#b4b9c0"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, "#c8445a", "#5c6670")
STYLE: dict[str, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": "#6b7280",
    "axes.grid": True,
    "axes.prop_cycle": f"cycler('color', {list(COLOURS)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "figure.titlesize": 11,
    "figure.titleweight": "bold",
    "font.size": 9,
    "grid.color": "#eceef1",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "savefig.dpi": 120,
}

# An exact fit has no logarithm, and rounding error leaves nothing to see below this.
_FLOOR = 1e-32


def forecast(axis: Any, truth: pd.Series, values: pd.Series, trained: int) -> None:
    """A model's values over the truth, both indexed by step, with the training rows shaded."""
    if truth.index[0] < trained:
        axis.axvspan(truth.index[0], trained, color="#f1f3f6", zorder=0, label="training rows")
    axis.plot(truth, color=GREY, linewidth=3.2, label="truth")
    axis.plot(values, color=BLUE, linewidth=1.1, label="QDE")
    axis.set_xlim(truth.index[0], truth.index[-1])


def violins(axis: Any, groups: Mapping[Any, ArrayLike] | Any, colour: str = BLUE) -> None:
    """Each group's errors on a logarithmic axis: their density, each trial, and the median."""
    from matplotlib.ticker import MaxNLocator

    named = dict(iter(groups)) if not isinstance(groups, Mapping) else groups
    for place, errors in enumerate(named.values()):
        logs = np.log10(np.maximum(errors, _FLOOR))
        if np.ptp(logs) > 1e-3:
            body = axis.violinplot(logs, [place], widths=0.8, showextrema=False)["bodies"][0]
            body.set(facecolor=colour, alpha=0.22)
        spread = place + np.linspace(-0.12, 0.12, len(logs))
        axis.plot(spread, logs, ".", color=colour, alpha=0.55, markersize=3)
        axis.hlines(np.median(logs), place - 0.28, place + 0.28, color="#1f2937", zorder=3)
    axis.set_xticks(range(len(named)), map(str, named))
    axis.xaxis.grid(False)
    axis.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axis.yaxis.set_major_formatter(lambda power, _: f"$10^{{{power:g}}}$")


def legend(axis: Any) -> None:
    """This axis's legend, in one row under the whole figure."""
    handles, labels = axis.get_legend_handles_labels()
    axis.figure.legend(handles, labels, loc="outside lower center", ncols=len(labels))
