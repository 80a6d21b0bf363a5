"""How release 1.0 planned a run, which a journal of version 1 needs in order to resume.

Such a journal holds hashes of its jobs but not their plan, so this arithmetic must not change.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qdecast.arrays import Floats, Ints
from qdecast.devices.jobs.journal import fingerprint
from qdecast.devices.jobs.runner import Site
from qdecast.devices.options import Options
from qdecast.devices.planning import grids, shot_noise
from qdecast.devices.planning.allocation import Allocation, one_by_one
from qdecast.devices.planning.records import describe
from qdecast.devices.protocol import Device
from qdecast.devices.workload import Workload

_BLOCKS = 8
_FEWEST_SHOTS = 100


def run_hash(device: Device, work: Workload, options: Options, *identity: Any) -> str:
    """Empty for a run that release 1.0 could not have begun."""
    if len(work.bundles) > 1 or options.seconds or options.spacing or len(options.groups) > 1:
        return ""
    qubits = options.groups[0] if options.groups else None
    chosen = [options.shots, options.tolerance, options.mitigate, qubits, options.seed]
    return fingerprint(device.name, describe(work.circuits[0]), *chosen, *identity)


def models_and_rows(work: Workload) -> list[Any]:
    rows, parameters = work.bundles[0].rows, [model.parameters for model in work.models]
    return [parameters, work.ends, rows.targets, rows.inputs, rows.segment]


def allocate(work: Workload, device: Device, options: Options, site: Site) -> Allocation:
    """One channel at a time. The calibration gets as many shots as all the steps."""
    box = grids.around_run(work, sampled=True)
    states = box.states(work)
    grid_factor = max(1.0, work.steps / states.shape[1])
    found = shot_noise.variances(work, states if options.mitigate else None, feedback=False)
    variances = [
        (one.stepping + one.calibrating / grid_factor) * units[:, None] ** 2
        for one, units in zip(found, work.units, strict=True)
    ]
    if options.tolerance:
        shots, repeats = _shots_within(work, variances, options.tolerance)
    else:
        shots, repeats = _share_shots(work, variances, options.shots or device.default_shots or 1)
    layout = one_by_one(site, repeats, shots, int(np.ceil(shots * grid_factor)))
    return Allocation(work, (layout,), box if options.mitigate else None)


def _share_shots(work: Workload, variances: list[Floats], shots: int) -> tuple[int, Ints]:
    blocks, repeats = min(_BLOCKS, shots), np.zeros(work.size, int)
    for lanes, _, shares in _shares(work, variances):
        claims = np.maximum(shares * blocks * len(lanes) - 1, 1e-9)
        dealt = np.rint((blocks - 1) * len(lanes) * np.cumsum(claims) / claims.sum())
        repeats[lanes] = 1 + np.diff(dealt, prepend=0)
    if (repeats[work.ends > 0] == blocks).all():
        return shots, repeats // blocks
    return _fewest_repeats(-(-shots // blocks), repeats)


def _shots_within(work: Workload, variances: list[Floats], tolerance: float) -> tuple[int, Ints]:
    wanted = np.zeros(work.size)
    for lanes, variance, shares in _shares(work, variances):
        worst = (variance / shares[:, None]).sum(axis=1).max()
        wanted[lanes] = np.maximum(shares * worst / tolerance / tolerance, _FEWEST_SHOTS)
    block = int(np.ceil(wanted.sum() / max(np.count_nonzero(wanted), 1) / _BLOCKS)) or 1
    return _fewest_repeats(block, np.ceil(wanted / block).astype(int))


def _shares(work: Workload, variances: list[Floats]) -> list[tuple[Ints, Floats, Floats]]:
    """Each series' live lanes, their variances and their shares of its shots."""
    found = []
    for number, variance in enumerate(variances):
        lanes = work.lanes_of(number)
        if len(live := np.flatnonzero(work.ends[lanes])):
            need = np.sqrt(variance[:, live].sum(axis=(0, 2)))
            need += 1e-9 * need.max() or 1
            found.append((lanes.start + live, variance[:, live], need / need.sum()))
    return found


def _fewest_repeats(block: int, repeats: Ints) -> tuple[int, Ints]:
    common = int(np.gcd.reduce(repeats)) or 1
    return block * common, repeats // common
