"""What the user chose about fitting, checked once."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypedDict, cast

import pandas as pd

from qdecast.errors import QdecastError
from qdecast.forecasting.pooling.grids import on_usual_grid
from qdecast.limits import MAX_CHANNELS
from qdecast.model.checks import Mode, whole_number
from qdecast.model.qde import QDE
from qdecast.reading.options import ReadOptions
from qdecast.series.panel import Observed, Panel, to_panel
from qdecast.series.timeline import Timeline, end_date
from qdecast.structural.effects.events import Listed, normalise_events


class TrainingOptions(TypedDict, total=False):
    """The arguments of `train` that a Forecaster passes on."""

    mode: Mode
    learn: Sequence[str]
    optimizer: Literal["lm", "adam", "bfgs", "spsa"]
    start: Literal["auto", "spectrum", "random", "given"]
    starts: int
    segments: Sequence[int]
    iterations: int
    learning_rate: float
    first_angles: float


@dataclass(frozen=True)
class Settings:
    periods: tuple[float | str, ...] = ()
    max_channels: int | None = None
    model: QDE | None = None
    inputs: tuple[str, ...] = ()
    joint: bool = False
    training: TrainingOptions = field(default_factory=TrainingOptions)
    seed: int = 0
    bounds: tuple[float | None, float | None] = (None, None)
    holidays: str | None = None
    events: tuple[Listed, ...] = ()
    shots: int | None = None
    """Fit for a device that takes this many shots of each circuit."""
    hidden_state: bool | None = None
    """Whether inputs act through trained channels with memory. None lets held-out rows decide."""
    pool: bool | str = False
    """Learn across all series, or within the groups that this column names."""
    hierarchy: tuple[str, ...] = ()
    past_inputs: tuple[str, ...] = ()
    horizon: int | str | None = None
    """The horizon that the fit was told to expect."""

    def __post_init__(self) -> None:
        whole_number("seed", self.seed, 0, 2**64)
        if self.max_channels is not None:
            whole_number("max_channels", self.max_channels, 1, MAX_CHANNELS)
        if not (self.model is None or isinstance(self.model, QDE)):
            raise QdecastError(f"model must be a qdecast.QDE, not {self.model!r}.")
        if unknown := self.training.keys() - TrainingOptions.__annotations__.keys():
            known = ", ".join(TrainingOptions.__annotations__)
            raise QdecastError(f"training has no option {min(unknown)!r}. It takes: {known}.")
        if self.shots is not None:
            whole_number("shots", self.shots, 1, 2**62)
        if self.training and self.model is None and not (self.inputs or self.joint):
            raise QdecastError(
                "Training options apply to an architecture of your own. Give one as model= "
                "(--ansatz, --memory, --channels, --layers), or leave the options out."
            )
        if not isinstance(self.pool, bool | str):
            raise QdecastError(f"pool must be True, or the name of one column, not {self.pool!r}.")
        if self.hidden_state and not self.inputs:
            raise QdecastError("A hidden state is driven by inputs. Name them (inputs=, --input).")
        across = [name for name in ("pool", "hierarchy", "past_inputs") if getattr(self, name)]
        if self.joint and across:
            raise QdecastError(
                f"{across[0]} needs a model for each series, and joint series are one model. "
                "Leave out one or the other."
            )
        guides = (
            "periods",
            "max_channels",
            "holidays",
            "events",
            "pool",
            "past_inputs",
            "hidden_state",
        )
        if not self.automatic and (given := [name for name in guides if getattr(self, name)]):
            raise QdecastError(
                f"{' and '.join(given)} guide the automatic architecture, which is not used with a "
                "model or training options of your own. Leave out one or the other."
            )

    @property
    def automatic(self) -> bool:
        return self.model is None and not self.training

    @property
    def labels(self) -> tuple[str, ...]:
        """The columns that hold one value for each series."""
        group = [self.pool] if isinstance(self.pool, str) else []
        return tuple(dict.fromkeys([*self.hierarchy, *group]))

    @property
    def for_totals(self) -> Settings:
        """Totals are in no group, and are bounded only by their parts."""
        return replace(self, pool=False, hierarchy=(), bounds=(None, None))

    @property
    def reading(self) -> ReadOptions:
        """The columns that a file must be read with."""
        named = {"inputs": self.inputs, "past_inputs": self.past_inputs, "labels": self.labels}
        return cast(ReadOptions, {role: list(names) for role, names in named.items() if names})

    def panel(self, data: Any, known: Sequence[Observed] = ()) -> Panel:
        columns: Any = {"past_inputs": self.past_inputs, "labels": self.labels}
        panel = to_panel(data, inputs=self.inputs, joint=self.joint, known=known, **columns)
        return on_usual_grid(panel, known) if self.pool or self.hierarchy else panel

    def expecting(self, horizon: Any, histories: Sequence[Observed]) -> Settings:
        """With this horizon. A last date becomes its number of steps, which later fits can use."""
        if horizon is not None and end_date(horizon) is not None:
            horizon = max(
                (h.timeline.steps(horizon, len(h.values) - 1) for h in histories), default=None
            )
        elif isinstance(horizon, Real):
            horizon = Timeline().steps(horizon, 0)  # type: ignore[arg-type]
        return replace(self, horizon=horizon if isinstance(horizon, int | None) else str(horizon))

    def horizon_steps(self, history: Observed) -> int | None:
        if self.horizon is None:
            return None
        return history.timeline.steps(self.horizon, len(history.values) - 1)


def listed_events(events: Any) -> tuple[Listed, ...]:
    """From a table, or from the path of a CSV file in UTF-8."""
    if not isinstance(events, str | PathLike):
        return normalise_events(events)
    try:
        with Path(events).open(encoding="utf-8-sig") as file:
            # Only an empty cell is missing, so that an event may be called NA.
            table = pd.read_csv(
                file, sep=None, engine="python", dtype=str, na_values=[""], keep_default_na=False
            )
    except (OSError, ValueError, csv.Error) as error:
        raise QdecastError(
            f"Cannot read the events in {events} ({error}). Give a CSV file in UTF-8 with the "
            "columns name, ds and optionally end."
        ) from error
    return normalise_events(table.rename(columns=lambda name: name.strip().lower()))
