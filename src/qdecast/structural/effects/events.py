"""The user's own dated events as sources, one for each name."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from qdecast.arrays import Floats
from qdecast.errors import QdecastError
from qdecast.series.spans import DAY
from qdecast.series.stamps import find_zone, microseconds
from qdecast.structural.effects.covariates import Covariates
from qdecast.structural.effects.terms import Sizes, Source

Listed: TypeAlias = tuple[str, str, str]
"""A name, and the first and last time in ISO 8601. A bare date means that whole day."""

ROLES = ("on", "before", "after")


@dataclass(frozen=True, kw_only=True)
class Event(Source):
    spans: tuple[tuple[int, int], ...]
    """When it begins and ends each time, in microseconds on the local clock."""

    def signal(self, sizes: Sizes, rows: Covariates) -> Floats:
        begins, ends = np.array(self.spans).T
        # The neighbours of a whole day are days, and those of a shorter event are as short as it.
        width = np.maximum(np.minimum(ends - begins, DAY), round(rows.step))
        on = _touched(rows, begins, ends)
        before = _touched(rows, begins - width, begins) & ~on
        after = _touched(rows, ends, ends + width) & ~on
        marked = {"on": on, "before": before, "after": after}
        return np.asarray(sum(size * marked[mark.role] for mark, size in sizes.items()), float)

    def peak(self, sizes: Sizes, rows: Covariates) -> float:
        beside = sum(abs(size) for mark, size in sizes.items() if mark.role != "on")
        return max(beside, *map(abs, sizes.values()))

    @property
    def part(self) -> str:
        return "events"


def normalise_events(table: Any) -> tuple[Listed, ...]:
    """From a table with the columns name, ds and optionally end, or from rows of the same."""
    if table is None:
        return ()
    frame = _as_frame(table)
    if not {"name", "ds"} <= set(frame.columns) <= {"name", "ds", "end"}:
        raise QdecastError(
            "events needs the columns name and ds, and may have end, but it has "
            f"{', '.join(map(str, frame.columns)) or 'none'}. Rename them, and drop any others."
        )
    frame = frame.reindex(columns=["name", "ds", "end"])
    return tuple(_listed(number, *row) for number, row in enumerate(frame.to_numpy(object), 1))


def events_for(listed: Sequence[Listed], zone: str | None) -> list[Event]:
    """On the clock of a series in this zone."""
    spans = defaultdict(set)
    for name, first, last in listed:
        whole_day = "T" not in last
        spans[name].add((_wall(first, zone), _wall(last, zone) + (DAY if whole_day else 1)))
    return [Event(name, spans=tuple(sorted(own))) for name, own in spans.items()]


def _touched(rows: Covariates, begins: Any, ends: Any) -> Any:
    """Whether each row overlaps any of the spans."""
    begun = np.searchsorted(np.sort(begins), rows.spans[1])
    return begun > np.searchsorted(np.sort(ends), rows.spans[0], side="right")


def _as_frame(table: Any) -> pd.DataFrame:
    try:
        if hasattr(table, "columns"):
            return pd.DataFrame({name: list(table[name]) for name in table.columns})
        if isinstance(table, Mapping):
            return pd.DataFrame(table)
        if not isinstance(table, str) and not any(isinstance(row, str) for row in table):
            keys = ("name", "ds", "end")
            rows = [
                r if isinstance(r, Mapping) else dict(zip(keys[: len(r)], r, strict=True))
                for r in table
            ]
            return pd.DataFrame(rows, columns=None if rows else keys)
    except (TypeError, ValueError):
        pass
    raise QdecastError(
        f"events must be a table with the columns name, ds and optionally end, not {table!r:.80}."
    )


def _listed(number: int, name: Any, first: Any, last: Any) -> Listed:
    if _blank(name) or _blank(first):
        lacking = "name" if _blank(name) else "ds"
        raise QdecastError(f"Event {number} has no {lacking}. Fill it in, or drop the row.")
    begins = _time(name, first)
    ends = begins if _blank(last) else _time(name, last)
    timed = [time != time.normalize() for time in (begins, ends)]
    # Midnight means the whole day, unless it ends an event that began at a time of day.
    begin_text = begins.isoformat() if timed[0] else begins.date().isoformat()
    by_clock = timed[1] or (timed[0] and ends.date() > begins.date())
    end_text = ends.isoformat() if by_clock else ends.date().isoformat()
    if _wall(end_text, None) + DAY * (not by_clock) < _wall(begin_text, None):
        raise QdecastError(
            f"The event {name!r} ends at {end_text}, before it begins at {begin_text}. Correct it."
        )
    return str(name).strip(), begin_text, end_text


def _blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else pd.isna(cell) is True


def _time(name: Any, given: Any) -> pd.Timestamp:
    try:
        # As text, so that a number is not taken for nanoseconds, nor 03/04 for March.
        return pd.Timestamp(pd.to_datetime(str(given).strip(), format="ISO8601"))
    except (ValueError, TypeError, OverflowError) as error:
        raise QdecastError(
            f"Cannot read the time {given!r} of the event {name!r}. "
            "Write it as 2024-03-31 or 2024-03-31 18:00."
        ) from error


def _wall(text: str, zone: str | None) -> int:
    time = pd.DatetimeIndex([text])
    if time.tz is not None and zone is not None:
        time = time.tz_convert(find_zone(zone))
    return int(microseconds(time.tz_localize(None))[0])
