"""The forecast as a Matplotlib figure."""

from __future__ import annotations

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qdecast.arrays import Floats
from qdecast.forecasting.fitted import FittedSeries
from qdecast.report import panels
from qdecast.report.fonts import lettering_for
from qdecast.report.parts import portrait_of, shown_parts
from qdecast.report.subjects import Subject, subjects
from qdecast.report.words import roughly

_MOST_SERIES = 6
_MOST_PARTS = 6
# In inches.
_WIDTH, _LONE_HEIGHT, _SERIES_HEIGHT, _PART_HEIGHT, _ATTRACTOR_HEIGHT = 11, 3.8, 2.7, 1.9, 3.4
_LETTERS_AN_INCH = 5


class _NotebookFigure(Figure):
    """Shows itself in a notebook, which a plain Figure does only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=100)
        return picture.getvalue()


@dataclass(frozen=True)
class _Panel:
    title: object
    remark: str
    draw: Callable[[panels.Canvas], None]
    height: float
    minor: bool = False


def draw_forecast(
    series: Sequence[FittedSeries], forecast: pd.DataFrame, futures: Sequence[Floats]
) -> Figure:
    """A panel for each of the first series. A lone one also gets its components.

    `forecast` needs the 80% and 95% bounds.
    """
    shown = list(islice(subjects(series, forecast, futures), _MOST_SERIES))
    total = forecast["unique_id"].nunique()
    if total == 1:
        rows = _rows_of_one(shown[0])
    else:
        every = [_whole(subject, _SERIES_HEIGHT) for subject in shown]
        rows = _in_rows(every, 2 if len(every) > 3 else 1)
    if len(series) == 1:
        rows += _in_rows(_attractor(series[0]), 2)
    figure = _laid_out(rows)
    if total > len(shown):
        figure.suptitle(f"{len(shown)} of {total:,} series", color=panels.MUTED, size=10)
    return figure


def _rows_of_one(subject: Subject) -> list[list[_Panel]]:
    parts = [
        _Panel(
            part.name, part.meaning, partial(panels.part_panel, subject, part), _PART_HEIGHT, True
        )
        for part in shown_parts(subject, _MOST_PARTS, faintest=1)
    ]
    return [[_whole(subject, _LONE_HEIGHT)], *_in_rows(_close_up(subject), 1), *_in_rows(parts, 2)]


def _whole(subject: Subject, height: float) -> _Panel:
    draw = partial(panels.forecast_panel, subject, subject.first_shown(), subject.horizon)
    remark = f"{roughly(subject.timeline, subject.horizon)} ahead"
    if subject.forecast["forecast"].isna().any():
        remark += ", with blanks"
    return _Panel(subject.id, remark, draw, height)


def _close_up(subject: Subject) -> list[_Panel]:
    if not (steps := subject.close_up()):
        return []
    draw = partial(panels.forecast_panel, subject, max(subject.fit.length - steps, 0), steps)
    remark = f"the first {roughly(subject.timeline, steps)}"
    return [_Panel("Close-up", remark, draw, _SERIES_HEIGHT)]


def _attractor(series: FittedSeries) -> list[_Panel]:
    if (portrait := portrait_of(series)) is None:
        return []
    past, ahead = (partial(panels.attractor_panel, portrait, side) for side in (False, True))
    return [
        _Panel("Attractor", "the shape of the history", past, _ATTRACTOR_HEIGHT, True),
        _Panel("Attractor", "the shape of a long forecast", ahead, _ATTRACTOR_HEIGHT, True),
    ]


def _in_rows(every: list[_Panel], across: int) -> list[list[_Panel]]:
    return [every[first : first + across] for first in range(0, len(every), across)]


def _laid_out(rows: list[list[_Panel]]) -> Figure:
    heights = [max(panel.height for panel in row) for row in rows]
    lettering = lettering_for(panel.title for row in rows for panel in row)
    figure = _NotebookFigure(figsize=(_WIDTH, 0.6 + sum(heights)), dpi=150, facecolor="white")
    figure.set_layout_engine("constrained", w_pad=0.14, h_pad=0.09)
    grid = figure.add_gridspec(len(rows), 2, height_ratios=[height - 0.7 for height in heights])
    for number, row in enumerate(rows):
        for place, panel in enumerate(row):
            axes = figure.add_subplot(grid[number, place] if len(row) > 1 else grid[number, :])
            inches = _WIDTH / len(row) - 0.8
            panel.draw(panels.Canvas(axes, inches, lettering))
            name = lettering.spell(panel.title, round(_LETTERS_AN_INCH * inches))
            size = 10 if panel.minor else 12
            axes.set_title(
                name, loc="left", color=panels.INK, size=size, weight="bold", **lettering.style
            )
            axes.set_title(panel.remark, loc="right", color=panels.MUTED, size=9.5, usetex=False)
    _legend(figure, figure.axes[0])
    return figure


def _legend(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    order = (0, 1, 3, 2)
    legend = figure.legend(
        [handles[place] for place in order],
        [labels[place] for place in order],
        loc="outside lower center",
        ncols=4,
        frameon=False,
        fontsize=9.5,
        labelcolor=panels.MUTED,
    )
    for line in legend.get_lines():
        line.set_linewidth(2)
