"""How many shots each lane gets and where, for a number of shots, a tolerance or some seconds."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.circuits.gates import Circuit
from qdecast.devices.jobs.costs import Cost, headroom, probe_cost
from qdecast.devices.jobs.runner import Site
from qdecast.devices.options import MAX_SHOTS, Options
from qdecast.devices.planning import grids, placement, shot_noise
from qdecast.devices.planning.allocation import Allocation, Layout
from qdecast.devices.planning.prediction import noise_variances
from qdecast.devices.planning.shot_noise import LaneVariances
from qdecast.devices.protocol import UNLIMITED, Device
from qdecast.devices.workload import Workload
from qdecast.errors import QdecastError

Pricing: TypeAlias = Callable[[Allocation], Cost]

# With fewer shots than this a reading is too coarse for the linear estimate of its error.
FEWEST_SHOTS = 100
# At least this share of `seconds` is kept back, for jobs that run a little over their estimate.
_RESERVE = 0.015
# Whole numbers of shots are worked out at this scale first, where rounding does not show.
_FINE_SCALE = 2.0**40
# More rows follow the wanted shares more closely, but each is a circuit to bind and to load. The
# fewest are taken that come within this factor of the least variance, so 4% in the error.
_SLACK = 1.08
# A faint lane must have one place. With this many a lane, they take a 16th of the shots at most.
_MOST_PLACES = 16


class OutOfReach(QdecastError):
    """The tolerance or the seconds cannot be kept over the horizon, but may be over `steps`."""

    def __init__(self, message: str, steps: int = 0) -> None:
        super().__init__(message)
        self.steps = steps


def allocate(
    work: Workload,
    device: Device,
    options: Options,
    price: Pricing,
    *,
    alone: bool = False,
    saved: Allocation | None = None,
) -> Allocation:
    """`alone` keeps each circuit on one group. `saved` is where a saved calibration was made."""
    shots = options.shots or device.default_shots
    sampled = bool(shots or options.tolerance or options.seconds)
    grid = grids.around_run(work, sampled, device.chip_report) if options.mitigate else None
    grid = saved.grid if saved else grid
    wanted, grid_ratio = (work.ends > 0).astype(float), 0.0
    if sampled:
        states = grid.states(work) if grid else None
        variances = shot_noise.variances(work, states)
        if states is not None:
            grid_ratio = _grid_ratio(work, variances, states.shape[1])
        wanted = _wanted(work, variances, grid_ratio, options, shots or 0)
    if options.seconds:
        most = UNLIMITED
    else:
        most = max(int(wanted.sum() / FEWEST_SHOTS), 2) if sampled else 2
    shared = _layouts(work, device, options, wanted, 1 if alone else most, saved)

    if not sampled:
        return Allocation(work, tuple(layout for layout, _ in shared), grid)

    def scaled(scale: float) -> Allocation:
        return Allocation(work, _with_shots(shared, scale, grid_ratio), grid)

    if options.seconds:
        return _within_seconds(scaled, price, device, options.seconds)
    if options.tolerance:
        return scaled(_scale_for(scaled(_FINE_SCALE), device, options.tolerance))
    return scaled(1)


def relocated(old: Allocation, device: Device, options: Options) -> Allocation:
    """The same run on the qubits that are best today, for the same price."""
    wanted, first = old.by_lane(old.slots.shots), old.layouts[0]
    most = max(len(layout.sites) for layout in old.layouts)
    shared = _layouts(old.work, device, replace(options, qubits=None), wanted, most, None)
    grid_ratio = (first.grid_shots or 0) / (first.shots or 1)
    fine = replace(old, layouts=_with_shots(shared, _FINE_SCALE, grid_ratio))
    scale = _FINE_SCALE * old.steps_cost(device).shots / fine.steps_cost(device).shots
    return replace(old, layouts=_with_shots(shared, scale, grid_ratio))


def needs(work: Workload, variances: Sequence[Floats]) -> Floats:
    """Each lane's RMS error with one shot, as a share of its series' spread.

    Shots in proportion to these give the least sum of squared errors.
    """
    parts = zip(variances, relative_weights(work), strict=True)
    squares = [np.einsum("hld,hd->l", own, weight) for own, weight in parts]
    return np.asarray(np.sqrt(np.concatenate(squares)))


def relative_weights(work: Workload) -> list[Floats]:
    """What turns each forecast's squared errors into their mean, relative to its spread."""
    return [
        (units / units.mean(axis=0) / np.where(scale > 0, scale, 1)) ** 2 / len(units)
        for units, scale in zip(work.units, work.scales, strict=True)
    ]


def _grid_ratio(work: Workload, variances: Sequence[LaneVariances], points: int) -> float:
    """The shots of each state of the grid, for each shot of a step.

    Variances a/n and b/m, at the price of steps·n + points·m, are least at this m/n.
    """
    stepping, calibrating = (needs(work, part) for part in zip(*variances, strict=True))
    shares = np.hypot(stepping, calibrating * (points / work.steps) ** 0.5) + 1e-300
    a, b = ((need * (need / shares)).sum() for need in (stepping, calibrating))
    # Never more than the steps get together, or one step's for each state.
    return float(
        np.clip(
            (b * work.steps / (a * points)) ** 0.5 if a else 1, 1e-3, max(work.steps / points, 1)
        )
    )


def _wanted(
    work: Workload,
    variances: Sequence[LaneVariances],
    grid_ratio: float,
    options: Options,
    shots: int,
) -> Floats:
    """Each lane's shots in a step. With `seconds`, only their proportions count."""
    totals = [one.stepping + one.calibrating / (grid_ratio or 1) for one in variances]
    wanted, live = needs(work, totals), work.ends > 0
    wanted = (wanted + (1e-9 * wanted.max() or 1)) * live
    if options.seconds:
        return np.asarray(wanted / (wanted.sum() or 1))
    for number, total in enumerate(totals):
        lanes = work.lanes_of(number)
        if not (read := live[lanes]).any():
            continue
        shares = wanted[lanes] / wanted[lanes].sum()
        if options.tolerance:
            variance = (total[:, read] / shares[read, None]).sum(axis=1)
            needed = _shots_within(work, number, variance, options.tolerance)
            wanted[lanes] = np.maximum(shares * needed, FEWEST_SHOTS) * read
        else:
            wanted[lanes] = shares * shots * read.sum()
    return np.asarray(wanted)


def _layouts(
    work: Workload,
    device: Device,
    options: Options,
    wanted: Floats,
    most: int,
    saved: Allocation | None,
) -> list[tuple[Layout, float]]:
    """Layouts without their shots, each with the shots of a row that would give `wanted`."""
    lanes: dict[Circuit, Ints] = {}
    for bundle in work.bundles:
        if len(live := bundle.lanes[wanted[bundle.lanes] > 0]):
            lanes[bundle.circuit] = np.sort(np.r_[lanes.get(bundle.circuit, live[:0]), live])
    if saved:
        placed = [list(layout.sites) for layout in saved.layouts]
    else:
        # Even the faintest lane takes a place.
        floor = wanted.sum() / max(np.count_nonzero(wanted), 1) / _MOST_PLACES
        demand = {c: float(np.maximum(wanted[own], floor).sum()) for c, own in lanes.items()}
        placed = placement.place(device, demand, options, most)
    shared = []
    for number, sites in enumerate(placed):
        if saved and len(sites) > 1:
            # Each lane must stay on the groups where it was calibrated.
            table, repeats = saved.layouts[number].lanes, saved.layouts[number].repeats
        else:
            table, repeats = _assign(sites, lanes, wanted)
        share = wanted[np.unique(table)].sum() / (repeats.sum() * len(sites))
        shared.append((Layout(tuple(sites), table, repeats, None, None), float(share)))
    return shared


def _with_shots(
    shared: Sequence[tuple[Layout, float]], scale: float, grid_ratio: float
) -> tuple[Layout, ...]:
    layouts = []
    for layout, share in shared:
        step, each = (max(int(np.ceil(n * share * scale - 1e-6)), 1) for n in (1, grid_ratio))
        layouts.append(replace(layout, shots=step, grid_shots=each))
    return tuple(layouts)


def _scale_for(fine: Allocation, device: Device, tolerance: float) -> float:
    """Makes up for whole places and for the device's errors, which `_wanted` leaves out."""
    work = fine.work
    scales = [
        _shots_within(work, number, _FINE_SCALE * variance, tolerance)
        for number, variance in enumerate(noise_variances(fine, device, None))
    ]
    shots = fine.by_lane(fine.slots.shots)[work.ends > 0] / _FINE_SCALE
    return max(*scales, FEWEST_SHOTS / shots.mean() if len(shots) else 0)


def _shots_within(work: Workload, forecast: int, variance: Floats, tolerance: float) -> float:
    """What to divide a variance by, so that with the bias it stays within the tolerance."""
    noise, bias = (work.in_units(forecast, e) for e in (np.sqrt(variance), work.biases[forecast]))
    with np.errstate(all="ignore"):
        room = np.maximum(1 - (bias / tolerance) ** 2, 1e-30)
        needed = ((noise / tolerance) ** 2 / room).max(axis=1)
    if not (within := needed <= MAX_SHOTS).all():
        raise OutOfReach(
            f"A tolerance of {tolerance:g} would take over {MAX_SHOTS:.0e} shots a step. "
            "Allow more error, or use a shorter horizon.",
            int(within.argmin()),
        )
    return float(needed.max())


def _within_seconds(
    scaled: Callable[[float], Allocation], price: Pricing, device: Device, seconds: float
) -> Allocation:
    def taken(scale: float) -> float:
        cost = price(scaled(scale))
        planned = (cost + probe_cost(device, cost)).seconds(device)
        last_job = planned / max(cost.jobs - 1, 1)
        return max(planned / (1 - _RESERVE), planned + headroom(device, last_job))

    low, high = 1.0, float(MAX_SHOTS)
    if (least := taken(low)) > seconds:
        raise OutOfReach(
            f"This run takes {np.ceil(least):,.0f} seconds before it has any shots to speak of, as "
            f"each of its {price(scaled(low)).jobs:,} jobs costs {device.job_seconds:g}. Allow "
            f"more than {seconds:g}, or use a shorter horizon.",
            int(scaled(low).work.steps * seconds / least / 2),  # half of the time is left for shots
        )
    while high > 1.0005 * low:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if taken(middle) <= seconds else (low, middle)
    return scaled(low)


def _assign(
    sites: Sequence[Site], lanes: Mapping[Circuit, Ints], wanted: Floats
) -> tuple[Ints, Ints]:
    """The distinct rows, as (rows, sites), and how often each appears.

    A heavy lane fills whole sites, and so is copied. Light ones take turns on the last sites.
    """
    circuits = dict.fromkeys(site.circuit for site in sites)
    columns = [np.flatnonzero([site.circuit == circuit for site in sites]) for circuit in circuits]
    ranked = [lanes[c][np.argsort(-wanted[lanes[c]], kind="stable")] for c in circuits]
    pairs = list(zip(ranked, columns, strict=True))
    crowding = max(len(own) / len(column) for own, column in pairs)
    fewest, most = np.ceil(crowding), np.ceil(_MOST_PLACES * crowding)
    tried = np.unique(np.geomspace(fewest, most, 24).round().astype(int))
    tables = [[_places(wanted[own], rows * len(column)) for own, column in pairs] for rows in tried]
    variances = [
        rows * sum((wanted[own] ** 2 / n).sum() for own, n in zip(ranked, counts, strict=True))
        for rows, counts in zip(tried, tables, strict=True)
    ]
    chosen = int(np.argmax(np.array(variances) <= _SLACK * min(variances)))
    table = np.empty((tried[chosen], len(sites)), int)
    for (own, column), counts in zip(pairs, tables[chosen], strict=True):
        table[:, column] = np.repeat(own, counts).reshape(len(column), -1).T
    return np.unique(table, axis=0, return_counts=True)


def _places(wanted: Floats, total: int) -> Ints:
    """Whole numbers from 1 up that sum to `total`, with the least Σ wanted² / places.

    `wanted` is in falling order.
    """
    # The first k lanes share in proportion what is left when the others have one place each.
    rates = (total - np.arange(len(wanted))[::-1]) / np.cumsum(wanted)
    rate = rates[max(int(np.count_nonzero(rates * wanted >= 1)) - 1, 0)]
    places = np.maximum(np.floor(rate * wanted * (1 - 1e-12)), 1).astype(int)
    gains = wanted**2 / (places * (places + 1))
    places[np.argsort(-gains, kind="stable")[: total - places.sum()]] += 1
    return np.asarray(places)
