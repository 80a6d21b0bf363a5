"""Notices about many series at once, grouped so that a thousand series stay readable."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from qdecast.errors import NoSeriesError, Notice, notice
from qdecast.forecasting.fitted import Finding, FittedSeries

# The kinds of notice that other layers look for.
LEFT_OUT, BLANKS = "left out", "The forecast has blanks"

_SHOWN = 5
_FINDINGS_TOLD = 2
# About a screenful.
_MOST_ALIKE = 30


def some_names(names: Sequence[str]) -> str:
    shown = ", ".join(map(repr, names[:_SHOWN]))
    return shown + (f" and {len(names) - _SHOWN:,} more" * (len(names) > _SHOWN))


def announce_each(messages: Mapping[str, str], topic: str) -> None:
    """A notice for each series, or for many of them one that gives the first as an example."""
    if len(messages) <= _SHOWN:
        for name, message in messages.items():
            notice(f"Series {name!r}: {message}", kind=topic, series=name)
        return
    name, message = next(iter(messages.items()))
    notice(
        f"{topic} in {len(messages):,} series: {some_names(list(messages))}. "
        f"For example, in {name!r}: {message}",
        kind=topic,
    )


def announce_briefly(notices: Sequence[Notice]) -> None:
    """Give the notices, but only the first few of a kind that many series have."""
    counts, seen = Counter(one.kind for one in notices), Counter[str]()
    for one in notices:
        seen[one.kind] += 1
        if counts[one.kind] <= _MOST_ALIKE or seen[one.kind] < _SHOWN:
            notice(one)
        elif seen[one.kind] == _SHOWN:
            more = counts[one.kind] - _SHOWN
            notice(f"{one} There are {more:,} more notices like this one.", kind=one.kind)


def announce_failures(failures: Mapping[str, str], successes: int) -> None:
    """An error if nothing succeeded, and otherwise a notice."""
    if failures and not successes:
        lines = [f"Series {name!r}: {reason}" for name, reason in failures.items()]
        more = [f"... and {len(lines) - _SHOWN:,} more."] * (len(lines) > _SHOWN)
        raise NoSeriesError("\n".join(lines[:_SHOWN] + more), failures)
    for name, reason in failures.items():
        notice(f"Series {name!r} was left out: {reason}", kind=LEFT_OUT, series=name)


def announce_findings(findings: Mapping[str, Sequence[Finding]]) -> None:
    """By kind. Of many in one series, the latest are told, as they weigh most on the forecast."""
    texts: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name, found in findings.items():
        for finding in sorted(found, key=lambda finding: finding.last):
            texts[finding.kind][name].append(finding.text)
    for kind, by_series in texts.items():
        messages = {name: _latest(own) for name, own in by_series.items()}
        announce_each(messages, f"A finding of the kind {kind!r} was made")


def announce_fits(series: Sequence[FittedSeries]) -> None:
    announce_findings({one.name: one.findings for one in series})
    plain = [
        one.name
        for one in series
        if all(channel.role in ("level", "memory", "correction") for channel in one.channels)
    ]
    if plain:
        notice(
            f"No lasting cycle or trend was found in {some_names(plain)}, so the forecast "
            "settles to a constant level. If you know of a period, give it (periods=, --period)."
        )


def announce_no_rows(names: Sequence[str]) -> None:
    notice(f"There were no rows for {some_names(names)}, whose forecast still starts where it did.")


def announce_limits(series: Sequence[FittedSeries], horizons: Sequence[int]) -> None:
    """Say where a forecast is blank, and where it runs past what can be known."""
    blank, chaotic = {}, {}
    for one, horizon in zip(series, horizons, strict=True):
        if count := int(one.blanks(horizon).sum()):
            blank[one.name] = (
                f"{count:,} of the {horizon:,} rows of the forecast are blank, because the history "
                "never has a value at those times of the day, week or year."
            )
        if one.trusted_steps is not None and horizon > one.trusted_steps:
            chaotic[one.name] = (
                f"Only about the first {one.trusted_steps:,} of the {horizon:,} steps can be "
                "trusted. The rest show how the series behaves, but not when."
            )
    announce_each(blank, BLANKS)
    announce_each(chaotic, "The horizon is longer than can be trusted")


def _latest(texts: Sequence[str]) -> str:
    if len(texts) <= _FINDINGS_TOLD + 1:
        return " ".join(texts)
    earlier = len(texts) - _FINDINGS_TOLD
    return f"{' '.join(texts[earlier:])} The page and `findings` list {earlier:,} earlier ones."
