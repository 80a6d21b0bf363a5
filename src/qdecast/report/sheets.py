"""All that the page says about one series."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from qdecast.analysis.resources import Resources, resources
from qdecast.forecasting.fitted import ChannelSummary, FittedBank, FittedSeries
from qdecast.forecasting.methods.driven import DrivenSeries
from qdecast.forecasting.methods.system import SystemSeries
from qdecast.forecasting.pooling.newcomers import NewSeries
from qdecast.forecasting.pooling.series import PooledSeries, own_fit
from qdecast.forecasting.settings import Settings
from qdecast.forecasting.showing import ShownRun
from qdecast.report import tables
from qdecast.report.charts import charts
from qdecast.report.cost import Price, device_price
from qdecast.report.diagram import Diagram, diagram
from qdecast.report.holdout import Holdout
from qdecast.report.parts import (
    Portrait,
    ShownPart,
    Usual,
    portrait_of,
    shown_parts,
    usual_patterns,
)
from qdecast.report.subjects import Subject
from qdecast.report.verdict import Verdict
from qdecast.structural.effects.description import Described, Occasion

Method: TypeAlias = Literal["structural", "coupled", "trained", "system", "new"]
Judged: TypeAlias = tuple[Subject, Holdout | str, Verdict]

# Rows of a curve, over all series, and for each at least. Longer curves keep their peaks.
_MOST_ROWS, _FEWEST_ROWS = 400_000, 1000
# Rows of the channel table, likewise.
_MOST_CHANNELS, _FEWEST_CHANNELS = 5000, 12
# Cells of the forecast's table, likewise, and its rows at most.
_MOST_CELLS, _FEWEST_CELLS, _MOST_LISTED = 150_000, 1500, 2000
_MOST_PARTS = 12
# A dry run takes longer than a fit.
_MOST_PRICED = 20
_UNPRICED = "With so many series, ask for one with --device and --dry-run."


@dataclass(frozen=True)
class ChannelRow:
    """A channel, or all those of a bank that works only as a whole."""

    name: str
    count: int
    summary: ChannelSummary


@dataclass(frozen=True)
class SharedCircuit:
    """A circuit, and the banks that run it."""

    banks: list[str]
    channels: int
    driven: bool
    coupled: bool
    resources: Resources
    diagram: Diagram


@dataclass(frozen=True)
class FactSheet:
    subject: Subject
    holdout: Holdout | str
    verdict: Verdict
    method: Method
    trained_weight: float
    """Of a hidden state's channels, beside seasons and effects."""
    pooled: PooledSeries | None
    inputs: list[str]
    """Those that act on the forecast."""
    table: tables.Table
    overall: list[tables.Overall]
    tides: tables.Tides | None
    occasions: list[Occasion]
    """Over the history and the horizon."""
    patterns: dict[str, list[Usual]]
    parts: list[ShownPart]
    curves: list[Described]
    """The responses to numbers."""
    labelled: list[Described]
    """The effects of holidays, events and categories."""
    portrait: Portrait | None
    channels: list[ChannelRow]
    circuits: list[SharedCircuit]
    price: Price | str
    gaps: int
    blanks: int
    thinned: bool
    charts: dict[str, Any]


def sheets_for(drawn: Sequence[Judged], run: ShownRun, settings: Settings) -> list[FactSheet]:
    every = [subject for subject, _, _ in drawn]
    overall = tables.overall(run, every) if len(run.series) <= len(drawn) else {}
    rows = run.table.groupby("unique_id", sort=False).indices
    sheets = []
    for subject, judged in zip(every, drawn, strict=True):
        own = run.table.take(np.asarray(rows.get(subject.id, []), int))
        sheets.append(_sheet(judged, own, overall.get(subject.id, []), settings, len(drawn)))
    return sheets


def _sheet(
    judged: Judged,
    rows: pd.DataFrame,
    overall: list[tables.Overall],
    settings: Settings,
    among: int,
) -> FactSheet:
    """The more series it is `among`, the less room it takes."""
    subject, holdout, verdict = judged
    fit, most = subject.fit, max(_MOST_ROWS // among, _FEWEST_ROWS)
    listed = min(max(_MOST_CELLS // among, _FEWEST_CELLS) // rows.shape[1], _MOST_LISTED)
    own = own_fit(fit)
    base, weight = (own.base, own.weight) if isinstance(own, SystemSeries) else (own, 0.0)
    driven = base if isinstance(base, DrivenSeries) else None
    effects = [
        replace(one, effects=tuple((1 - weight) * size for size in one.effects))
        for one in (driven.described_effects() if driven else ())
        if one.at
    ]
    curves = [one for one in effects if not isinstance(one.at[0], str)]
    occasions = driven.occasions(0, subject.end) if driven else []
    acting = {name for bank in fit.banks if _is_trained(bank) for name in bank.drives}
    acting |= set(driven.used_inputs() if driven else ())
    parts, portrait = shown_parts(subject, _MOST_PARTS, faintest=0.1), portrait_of(fit)
    price: Price | str = _UNPRICED
    if among <= _MOST_PRICED:
        price = device_price(subject, holdout, verdict.trusted, settings.shots)
    return FactSheet(
        subject,
        holdout,
        verdict,
        method=_method(own),
        trained_weight=weight,
        pooled=fit if isinstance(fit, PooledSeries) else None,
        inputs=[name for name in settings.inputs if name in acting],
        table=tables.forecast_rows(subject, rows, rows.attrs.get("how"), listed),
        overall=overall,
        tides=tables.tide_tables(subject, listed),
        occasions=occasions,
        patterns=usual_patterns(subject),
        parts=parts,
        curves=curves,
        labelled=[one for one in effects if isinstance(one.at[0], str)],
        portrait=portrait,
        channels=_channel_rows(fit)[: max(_MOST_CHANNELS // among, _FEWEST_CHANNELS)],
        circuits=_circuits(fit),
        price=price,
        gaps=int(np.isnan(subject.y).sum()),
        blanks=int(np.isnan(subject.exact).sum()),
        thinned=max(fit.length, subject.horizon) > most,
        charts=charts(subject, holdout, parts, curves, portrait, occasions, verdict.trusted, most),
    )


def by_size(effect: Described) -> list[tuple[object, float]]:
    """Each label with its effect, the largest first."""
    return sorted(zip(effect.at, effect.effects, strict=True), key=lambda pair: -abs(pair[1]))


def _is_trained(bank: FittedBank) -> bool:
    return bank.channels[0].role in ("trained", "system")


def _method(fit: FittedSeries) -> Method:
    if isinstance(fit, NewSeries):
        return "new"
    role = fit.channels[0].role
    return role if role in ("coupled", "trained", "system") else "structural"


def _channel_rows(fit: FittedSeries) -> list[ChannelRow]:
    """The most important first."""
    rows = []
    for bank in fit.banks:
        if bank.channels[0].role == "coupled":
            whole = replace(bank.channels[0], share=sum(one.share for one in bank.channels))
            rows.append(ChannelRow("coupled", len(bank.channels), whole))
        else:
            # On the page, "memory" names only qubits.
            names = dict.fromkeys(("input", "calendar", "system", "pooled"), bank.name)
            names["memory"] = "residual"
            rows += [ChannelRow(names.get(one.role, one.role), 1, one) for one in bank.channels]
    return sorted(rows, key=lambda row: -row.summary.share)


def _circuits(fit: FittedSeries) -> list[SharedCircuit]:
    alike: dict[object, list[FittedBank]] = defaultdict(list)
    for bank in fit.banks:
        alike[bank.qde.circuit, bank.qde.data, len(bank.drives)].append(bank)
    return [
        SharedCircuit(
            [bank.name for bank in banks],
            sum(bank.qde.channels for bank in banks),
            bool(banks[0].drives),
            banks[0].channels[0].role == "coupled",
            resources(banks[0].qde),
            diagram(banks[0].qde, len(banks[0].drives)),
        )
        for banks in alike.values()
    ]
