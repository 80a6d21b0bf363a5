"""Which lane runs on which site, and with how many shots."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.devices.jobs.costs import Cost
from qdecast.devices.jobs.runner import Site, most_bases
from qdecast.devices.planning.grids import Grid
from qdecast.devices.protocol import Device
from qdecast.devices.workload import Workload


@dataclass(frozen=True)
class Layout:
    """Sites that run in the same shots. Each step sends them one job, with these rows."""

    sites: tuple[Site, ...]
    lanes: Ints
    """(rows, sites): the lane that each site runs in each row. A heavy lane has many places."""
    repeats: Ints
    """How often each row appears in the job."""
    shots: int | None
    """For each appearance of a row. None gives exact values."""
    grid_shots: int | None
    """The same, for each state of the calibration's grid."""


class Slots(NamedTuple):
    """A slot is a lane on one site. It has a calibration of its own."""

    lanes: Ints
    sites: Ints
    """Counted through all layouts."""
    shots: Floats
    """In each step; 0 if exact, like `grid_shots`."""
    grid_shots: Floats
    places: list[Ints]
    """For each layout, the slot of each place in its `lanes`."""


@dataclass(frozen=True)
class Allocation:
    work: Workload
    layouts: tuple[Layout, ...]
    grid: Grid | None
    """None without mitigation."""

    @cached_property
    def sites(self) -> list[Site]:
        return [site for layout in self.layouts for site in layout.sites]

    @cached_property
    def slots(self) -> Slots:
        found, places, first_site, first_slot = [np.zeros((4, 0))], [], 0, 0
        for layout in self.layouts:
            sites = first_site + np.arange(len(layout.sites))
            keys, own = np.unique(sites * self.work.size + layout.lanes, return_inverse=True)
            repeats = np.bincount(own.ravel(), np.repeat(layout.repeats, len(sites)))
            shots = [repeats * (each or 0) for each in (layout.shots, layout.grid_shots)]
            found.append(np.array([keys % self.work.size, keys // self.work.size, *shots]))
            places.append(first_slot + own.reshape(layout.lanes.shape))
            first_site, first_slot = first_site + len(sites), first_slot + len(keys)
        lanes, sites, step_shots, grid_shots = np.hstack(found)
        return Slots(lanes.astype(int), sites.astype(int), step_shots, grid_shots, places)

    @cached_property
    def points(self) -> int:
        """How many states of the grid each row is calibrated on."""
        return self.grid.size(self.work) if self.grid else 0

    def by_lane(self, values: Floats) -> Floats:
        """Each lane's sum of a value for each slot."""
        sums = np.zeros((self.work.size, *values.shape[1:]))
        np.add.at(sums, self.slots.lanes, values)
        return sums

    def steps_cost(self, device: Device, after: int = 0) -> Cost:
        """Of the steps `after` so many. A row is sent until the last of its lanes has ended."""
        total = Cost()
        for layout in self.layouts:
            ends, done = self.work.ends[layout.lanes].max(axis=1), after
            for end in np.unique(ends[ends > after]).tolist():
                rows = int(layout.repeats[ends >= end].sum()) * most_bases(layout.sites)
                total, done = total + Cost.of(device, rows, layout.shots) * (end - done), end
        return total

    def calibration_cost(self, device: Device) -> Cost:
        total = Cost()
        for layout in self.layouts:
            rows = self.points * int(layout.repeats.sum()) * most_bases(layout.sites)
            total += Cost.of(device, rows, layout.grid_shots)
        return total

    def has_slots_of(self, other: Allocation) -> bool:
        """Whether one calibration serves both."""
        same = map(np.array_equal, self.slots[:2], other.slots[:2])
        return self.sites == other.sites and all(same)


def evenly(work: Workload, site: Site, shots: int | None, grid: Grid | None = None) -> Allocation:
    """The same shots for every lane, on one site."""
    return Allocation(work, (one_by_one(site, np.ones(work.size, int), shots, shots),), grid)


def one_by_one(site: Site, repeats: Ints, shots: int | None, grid_shots: int | None) -> Layout:
    """A layout of one site, which runs each lane as often as `repeats` says."""
    lanes = np.flatnonzero(repeats)
    return Layout((site,), lanes[:, None], repeats[lanes], shots, grid_shots)
