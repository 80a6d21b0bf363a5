"""What was fitted, as tables and in words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qdecast.errors import collected_notices
from qdecast.forecasting.announcing import some_names
from qdecast.forecasting.fitted import FittedSeries
from qdecast.forecasting.gaps import hold_inputs
from qdecast.forecasting.settings import Settings
from qdecast.series.spans import counted

_ROWS_SHOWN = 8
_SERIES_SHOWN = 3
_FAINTEST_SHARE = 0.001
_LONGEST_LOOK = 2000
_MEANS = "To add forecasts up, ask for means (--point mean)."
_RARE_COLUMNS = ("trusted_steps", "below_mean")


def summary_table(series: Sequence[FittedSeries], settings: Settings) -> pd.DataFrame:
    """A row for each channel, bank by bank, and in each the most important first."""
    gaps = [below_mean(one, settings) for one in series]
    table = pd.DataFrame(
        row | {"below_mean": gap}
        for one, gap in zip(series, gaps, strict=True)
        for row in _channel_rows(one)
    )
    return table.drop(columns=[name for name in _RARE_COLUMNS if table[name].isna().all()])


def below_mean(series: FittedSeries, settings: Settings) -> float:
    """By what share a forecast that is a median lies below the mean, and otherwise NaN.

    It is taken over the horizon that the fit was given, or else one step, with the last inputs.
    """
    if not series.transform.skewed:
        return np.nan
    steps = min(settings.horizon_steps(series.history) or 1, _LONGEST_LOOK)
    with collected_notices():
        law = series.distribution(hold_inputs(series.history.inputs, series.name)[[-1] * steps])
        return float(1 - law.output.sum() / (law.mean().sum() or 1))


def findings_table(series: Sequence[FittedSeries]) -> pd.DataFrame:
    rows = [
        (
            _label(one),
            finding.kind,
            *(one.history.timeline.times(row, 1)[0] for row in (finding.first, finding.last)),
            finding.text,
        )
        for one in series
        for finding in one.findings
    ]
    return pd.DataFrame(rows, columns=["unique_id", "kind", "first", "last", "text"])


def outline(series: FittedSeries) -> pd.DataFrame:
    """The strongest cycles, and then one row for each bank whose channels work as a whole."""
    table = pd.DataFrame(_channel_rows(series)).assign(channels=1)
    single = table["role"].isin(["trend", "cycle", "trained"]) & (table["share"] > 0)
    # A season whose shape drifts has several channels at one period.
    cycles = (
        table[single]
        .groupby(["role", "period"], sort=False, as_index=False)
        .agg({"channels": "sum", "amplitude": "max", "share": "sum"})
    )
    wholes = table[table["role"].isin(["input", "calendar", "coupled", "system"])]
    banks = wholes.groupby("bank", sort=False).agg(
        channels=("channels", "sum"),
        amplitude=("amplitude", lambda sizes: float(np.linalg.norm(sizes))),
        share=("share", "sum"),
    )
    parts = [
        cycles.rename(columns={"role": "part"}),
        banks.rename_axis("part").reset_index().assign(period=""),
    ]
    strongest = [part.nlargest(_ROWS_SHOWN, "share") for part in parts if len(part)]
    columns = ["part", "period", "channels", "amplitude", "share"]
    return pd.concat(strongest or parts[:1], ignore_index=True)[columns]


def describe(series: Sequence[FittedSeries], settings: Settings) -> str:
    lines = [line for one in series[:_SERIES_SHOWN] for line in _lines(one, settings)]
    if rest := series[_SERIES_SHOWN:]:
        lines.append(f"... and {len(rest):,} more series")
    if medians := [one.name for one in rest if one.transform.skewed]:
        lines.append(f"  The default forecasts of {some_names(medians)} are medians. {_MEANS}")
    return "\n".join(lines)


def as_html(series: Sequence[FittedSeries]) -> str:
    if not series:
        return ""
    shown = {one.name: outline(one).set_index("part") for one in series[:_SERIES_SHOWN]}
    return pd.concat(shown).to_html(na_rep="", float_format="{:.4g}".format)


def count_channels(series: Sequence[FittedSeries]) -> str:
    """Such as "12 2-qubit channels", or "12 channels of 2 to 3 qubits"."""
    widths: Counter[int] = Counter()
    for bank in (bank for one in series for bank in one.banks):
        widths[bank.qde.qubits] += bank.qde.channels
    if len(widths) == 1:
        return f"{widths.total():,} {min(widths)}-qubit channel{'s' * (widths.total() > 1)}"
    return f"{widths.total():,} channels of {min(widths)} to {max(widths)} qubits"


def _label(series: FittedSeries) -> int | str:
    return series.history.ids[0] if len(series.history.ids) == 1 else series.name


def _channel_rows(series: FittedSeries) -> Iterator[dict[str, Any]]:
    timeline, trusted = series.history.timeline, series.trusted_steps
    for bank in series.banks:
        for number, part in sorted(enumerate(bank.channels), key=lambda item: -item[1].share):
            yield {
                "unique_id": _label(series),
                "channel": number,
                "role": part.role,
                "period": "" if part.period is None else timeline.describe(part.period),
                "period_steps": np.nan if part.period is None else part.period,
                "amplitude": part.amplitude,
                "decay": np.nan if part.decay is None else part.decay,
                "share": part.share,
                "bank": bank.name,
                "trusted_steps": np.nan if trusted is None else trusted,
            }


def _lines(series: FittedSeries, settings: Settings) -> Iterator[str]:
    timeline, rows = series.history.timeline, outline(series).to_dict("records")
    yield f"{series.name}: {series.length:,} rows, {timeline.spacing}; {count_channels([series])}"
    width = max((len(row["part"]) for row in rows), default=0) + 2
    if rows:
        yield f"  {'part':<{width}}{'period':>16}{'amplitude':>12}{'variance':>10}"
    for row in rows:
        share = f"{row['share']:.1%}" if row["share"] >= _FAINTEST_SHARE else "<0.1%"
        yield f"  {row['part']:<{width}}{row['period']:>16}{row['amplitude']:>12.4g}{share:>10}"
    if added := [bank.name for bank in series.banks if bank.channels[0].role == "pooled"]:
        yield f"  It is adjusted by {some_names(added)}."
    if (gap := below_mean(series, settings)) >= _FAINTEST_SHARE:
        yield f"  The default forecast is a median, {gap:.1%} below the mean. {_MEANS}"
    elif series.transform.skewed:
        yield "  The default forecast is a median, and all but equal to the mean."
    if series.trusted_steps is not None:
        yield f"  The forecast can be trusted for about {counted(series.trusted_steps, 'step')}."
