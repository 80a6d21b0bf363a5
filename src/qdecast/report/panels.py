"""Each kind of panel in the Matplotlib figure."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from qdecast.arrays import Bools, Floats
from qdecast.report.fonts import Lettering
from qdecast.report.parts import Portrait, ShownPart
from qdecast.report.subjects import Subject
from qdecast.report.thinning import envelope, peak_rows
from qdecast.report.words import number, roughly

INK, MUTED = "#1b2433", "#5d6879"

_GRID, _FRAME, _HISTORY, _FORECAST, _FINDING = "#e6e9ef", "#c5cbd6", "#46536a", "#1d5fd1", "#b4590a"
_TRUSTED = "#17794a"
_BANDS = {95: "#dbe7fb", 80: "#b1cbf5"}
_POINTS = 4000
# Of the usual gap between ticks: February is a full month, and three days are not four.
_SHORTEST_GAP = 0.8
# A word in a label takes about this many inches for each letter.
_LETTER_WIDTH = 0.07
_LABEL_BOX = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 0.5}
# For ticks a year, a month, a day, an hour, a minute and a second apart. By default a day is a bare
# number, with the last month in the corner as if all days were in it.
_DATE_FORMATS = {
    "formats": ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S.%f"],
    "zero_formats": ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"],
    "offset_formats": ["", "%Y", "%Y", "%d %b %Y", "%d %b %Y", "%d %b %Y %H:%M"],
}


class Canvas(NamedTuple):
    axes: Axes
    inches: float
    """About how wide the axes will be."""
    lettering: Lettering


class _DateTicks(dates.AutoDateLocator):
    """Leaves out the ticks beyond the view, which could fall outside the years 1 to 9999.

    So too a tick on the 29th or 31st, whose label would run into that of the 1st.
    """

    def __call__(self) -> Any:
        assert self.axis is not None
        low, high = self.axis.get_view_interval()
        try:
            ticks = np.asarray(super().__call__())  # type: ignore[no-untyped-call]
        except (ValueError, OverflowError):
            return np.linspace(low, high, 5)
        if len(gaps := np.diff(ticks)):
            ticks = ticks[np.r_[gaps > _SHORTEST_GAP * np.median(gaps), True]]
        return ticks[(low <= ticks) & (ticks <= high)]


class _PlainNumbers(ticker.ScalarFormatter):
    """17,500,000, with no power of ten or offset in the corner."""

    def __init__(self) -> None:
        super().__init__(useOffset=False, useMathText=False, usetex=False)
        self.set_powerlimits((-7, 15))

    def __call__(self, x: float, pos: int | None = None) -> str:
        return re.sub(r"\d+", lambda whole: f"{int(whole[0]):,}", super().__call__(x, pos), count=1)


def forecast_panel(subject: Subject, first: int, steps: int, canvas: Canvas) -> None:
    """The history from `first` on, and `steps` of the forecast."""
    axes, inches, _ = canvas
    now, table = subject.fit.length, subject.forecast.iloc[:steps]
    times = _time_axis(axes, subject, inches)
    past, future = times[first:now], times[now : now + steps]
    crowding = (len(past) + steps) * 10 / inches
    _line(axes, past, subject.y[first:], crowding, _HISTORY, "history")
    label = "forecast (median)" if subject.fit.transform.skewed else "forecast"
    _line(axes, future, table["forecast"].to_numpy(), crowding, _FORECAST, label)
    # A band of one step would have no width.
    reach = future if steps > 1 else future + np.array([-0.4, 0.4]) * (future - past[-1])
    for level, colour in _BANDS.items():
        low, high = (np.resize(table[f"{side}-{level}"], len(reach)) for side in ("lo", "hi"))
        x, low, high = envelope(reach, low, high, _POINTS // 4)
        axes.fill_between(x, low, high, color=colour, linewidth=0, label=f"{level}% interval")
        if (alone := _alone(low)).any():
            axes.vlines(x[alone], low[alone], high[alone], colour, linewidth=3, zorder=1)
    _finish(axes, past[0], past[-1], reach[-1])
    axes.set_xlabel(subject.axis.label, color=MUTED, size=9, usetex=False)
    for bound in subject.bounds_reached():
        axes.axhline(bound, color=MUTED, linewidth=0.7, linestyle=":")
        place: dict[str, Any] = {"xycoords": axes.get_yaxis_transform(), "va": "top"}
        _label(axes, f"limit {number(bound)}", (0.005, bound), MUTED, **place)
    _mark_findings(axes, subject, times, inches)
    if (trusted := subject.fit.trusted_steps) is not None and trusted < steps:
        edge = times[now + trusted - 1]
        axes.axvspan(past[-1], edge, color=_TRUSTED, alpha=0.09, linewidth=0, zorder=0)
        axes.axvline(edge, color=_TRUSTED, linewidth=0.9)
        text = f"trusted for {roughly(subject.timeline, trusted)}"
        place = {"xycoords": axes.get_xaxis_transform(), "ha": "right", "va": "top"}
        _label(axes, text, (edge, 1), _TRUSTED, **place)


def part_panel(subject: Subject, part: ShownPart, canvas: Canvas) -> None:
    axes, inches, _ = canvas
    times = _time_axis(axes, subject, inches)
    x, seen = times[part.first : part.first + len(part.values)], subject.fit.length - part.first
    crowding = len(x) * 10 / inches
    _line(axes, x[:seen], part.values[:seen], crowding, _HISTORY)
    _line(axes, x[seen:], part.values[seen:], crowding, _FORECAST)
    _finish(axes, x[0], x[seen - 1], x[-1])
    if part.view:
        axes.set_ylim(part.view)
    if part.name == "trend":
        _mark_findings(axes, subject, times, inches)


def attractor_panel(portrait: Portrait, ahead: bool, canvas: Canvas) -> None:
    """The orbit of the forecast, or else of the history, on axes that hold both."""
    axes, _, lettering = canvas
    style = "-" if portrait.smooth else "."
    orbit, colour = (portrait.forecast, _FORECAST) if ahead else (portrait.history, _HISTORY)
    axes.plot(*orbit.T, style, color=colour, linewidth=0.45, markersize=1.2)
    axes.update_datalim(np.vstack([portrait.history, portrait.forecast]))
    _plain_frame(axes)
    axes.xaxis.set_major_formatter(_PlainNumbers())
    across, up = map(lettering.spell, portrait.labels)
    axes.set_xlabel(across, color=MUTED, size=9, **lettering.style)
    axes.set_ylabel(up, color=MUTED, size=9, **lettering.style)


def _time_axis(axes: Axes, subject: Subject, inches: float) -> Floats:
    """Set up the time axis, and return every position's time in its units."""
    most = int(np.clip(1.5 * inches, 6, 9))
    if not subject.axis.dated:
        whole = subject.timeline.rule == "integer"
        axes.xaxis.set_major_locator(ticker.MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole))
        axes.ticklabel_format(axis="x", scilimits=(-4, 9))
        return subject.axis.x
    library: Any = dates
    ticks = _DateTicks(tz="UTC", minticks=most // 2, maxticks=most + 1)  # type: ignore[no-untyped-call]
    axes.xaxis_date("UTC")
    axes.xaxis.set_major_locator(ticks)
    axes.xaxis.set_major_formatter(library.ConciseDateFormatter(ticks, tz="UTC", **_DATE_FORMATS))
    return np.asarray(subject.axis.x / 86_400_000 + library.date2num(np.datetime64("1970-01-01")))


def _line(axes: Axes, x: Floats, y: Floats, crowding: float, colour: str, label: str = "") -> None:
    """`crowding` is the rows in ten inches of the panel."""
    rows = peak_rows(y, _POINTS)
    x, y = x[rows], y[rows]
    width = float(np.interp(crowding, [200, 1500, 6000], [1.5, 1.0, 0.5]))
    axes.plot(x, y, color=colour, linewidth=width, label=label)
    if (alone := _alone(y)).any():
        axes.plot(x[alone], y[alone], "o", color=colour, markersize=1.8 * width)


def _alone(values: Floats) -> Bools:
    """The values between two gaps, which a line would leave out."""
    gaps = np.r_[True, np.isnan(values), True]
    return np.asarray(gaps[:-2] & ~gaps[1:-1] & gaps[2:])


def _mark_findings(axes: Axes, subject: Subject, times: Floats, inches: float) -> None:
    """Those in view. The labels take two rows, and one that finds no room is left out."""
    left, right = axes.get_xlim()
    free = [np.inf, np.inf]
    for finding in reversed(subject.marked_findings()):
        start, stop = max(times[finding.first], left), times[finding.last]
        if stop < left:
            continue
        axes.axvspan(start, stop, color=_FINDING, alpha=0.13, linewidth=0, zorder=0)
        axes.axvline(start, color=_FINDING, linewidth=0.8, alpha=0.7, zorder=0)
        width = _LETTER_WIDTH * (len(finding.kind) + 2) * (right - left) / inches
        begin = min(start, right - width)
        for row in [row for row, edge in enumerate(free) if begin + width <= edge][:1]:
            free[row] = begin
            place = {"xycoords": axes.get_xaxis_transform(), "va": "top"}
            _label(axes, finding.kind, (begin, 1), _FINDING, row, **place)
    if rows := int(np.isfinite(free).sum()):
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + rows * (0.04 if inches > 8 else 0.16) * (high - low))


def _label(
    axes: Axes, text: str, at: tuple[float, float], colour: str, row: int = 0, **place: Any
) -> None:
    shift = (-3 if place.get("ha") == "right" else 3, -2 - 11 * row)
    look: dict[str, Any] = {"color": colour, "size": 8.5, "bbox": _LABEL_BOX, "usetex": False}
    label = axes.annotate(text, at, shift, textcoords="offset points", **look, **place)
    label.set_in_layout(False)


def _finish(axes: Axes, start: float, now: float, end: float) -> None:
    axes.axvline(now, color=MUTED, linewidth=0.7, linestyle=(0, (3, 3)))
    axes.set_xlim(start, end)
    axes.margins(y=0.08)
    _plain_frame(axes)


def _plain_frame(axes: Axes) -> None:
    axes.set_facecolor("white")
    axes.set_axisbelow(True)
    axes.grid(axis="y", color=_GRID, linewidth=0.8)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(_FRAME)
    axes.tick_params(color=_FRAME, labelcolor=MUTED, labelsize=9, left=False)
    axes.yaxis.set_major_formatter(_PlainNumbers())
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_offset_text().set(color=MUTED, size=9)
