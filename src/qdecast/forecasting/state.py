"""All that a Forecaster holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from qdecast.arrays import Floats
from qdecast.errors import Notice
from qdecast.forecasting.alerts import Surprises
from qdecast.forecasting.fitted import FittedSeries
from qdecast.forecasting.hierarchy.totals import is_total
from qdecast.forecasting.histories import as_joint
from qdecast.forecasting.pooling.lessons import Lessons
from qdecast.forecasting.settings import Settings
from qdecast.series.panel import Observed


@dataclass(frozen=True)
class State:
    settings: Settings
    series: list[FittedSeries] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    reading: dict[str, Any] | None = None
    """How the series' file was read, if they came from one."""
    futures: dict[str, Floats] = field(default_factory=dict)
    """By the name of a history, the inputs that its file gave for the steps after it."""
    waiting: dict[str, Observed] = field(default_factory=dict)
    """The rows of series that are still too short to fit."""
    lessons: Lessons = field(default_factory=dict)
    """What each pooled group has learnt, for the series that updates bring."""
    surprises: Sequence[Surprises] = ()
    """Of the last update's rows. These and the notices are all that a model file leaves out."""
    notices: Sequence[Notice] = ()
    """Those of the last fit or update."""

    @property
    def totals(self) -> list[FittedSeries]:
        """Those of a hierarchy. They are the last of the series."""
        return [one for one in self.series if is_total(one.history, self.settings.hierarchy)]

    @property
    def parts(self) -> State:
        """Without the totals, so with the series that the user gave."""
        return replace(self, series=self.series[: len(self.series) - len(self.totals)])

    @property
    def groups(self) -> Sequence[Sequence[FittedSeries]]:
        """The fits of each history. Joint series have several if coupling did not help them."""
        if self.settings.joint and self.series:
            return [self.series]
        return [[one] for one in self.series]

    @property
    def histories(self) -> list[Observed]:
        """As they were given to the fit."""
        return [as_joint([one.history for one in group]) for group in self.groups]
