"""Where channels sit: disjoint groups of qubits, from the chip's couplings or the user's list."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise, product

import numpy as np

from qdecast.arrays import Bools
from qdecast.circuits.gates import Circuit
from qdecast.circuits.sampling import sampling
from qdecast.devices.jobs.runner import Site
from qdecast.devices.options import Options
from qdecast.devices.protocol import Chip, Device, QubitGroup, as_gates
from qdecast.errors import QdecastError

# Past these errors a qubit is more likely broken than noisy, and a linear calibration is not to
# be trusted. A readout error of 15% already halves the worth of a shot.
_WORST_COUPLING, _WORST_READOUT = 0.03, 0.15
# A chip that couples all its qubits has too many lines of them to compare.
_MOST_CANDIDATES = 600


def place(
    device: Device, needs: Mapping[Circuit, float], options: Options, most: int
) -> list[list[Site]]:
    """Lists of sites that run in the same shots, the best first. Each circuit is in one list.

    A circuit gets sites in proportion to the shots that it `needs`, and a chip up to `most`.
    """
    listed, chip = options.groups, device.chip_report
    for circuit, group in product(needs, listed if len(listed) > 1 else []):
        if chip and len(group) == circuit.qubits and not _is_coupled(chip, Site(circuit, group)):
            raise QdecastError(
                f"Qubits {list(group)} are not coupled on {device.name}, and side by side "
                "there is no room to route them. Choose others, or leave qubits out."
            )
    if most == 1 or not device.side_by_side:
        return [[lone_site(device, circuit, listed)] for circuit in needs]
    if listed:
        worth = {c: {g: 1.0 for g in listed if len(g) == c.qubits} for c in needs}
    else:
        worth = {c: _lines(chip, c) if chip else {} for c in needs}
    layouts = [[lone_site(device, circuit, [])] for circuit in needs if not worth[circuit]]
    waiting = {circuit: need for circuit, need in needs.items() if worth[circuit]}
    while waiting:
        sites = _pack(waiting, worth, chip, options.spacing or 0)
        layouts.append(sites if listed else _best_of(sites, most))
        placed = {site.circuit for site in sites}
        waiting = {circuit: need for circuit, need in waiting.items() if circuit not in placed}
    return layouts


def check_placeable(device: Device, circuits: Sequence[Circuit], options: Options) -> None:
    groups, widths = options.groups, {circuit.qubits for circuit in circuits}
    if options.spacing is not None and not (device.side_by_side and device.chip_report):
        raise QdecastError(
            f"{device.name} does not say how its qubits are coupled, so it has no use for spacing. "
            "Leave it out, or list groups that lie apart in qubits."
        )
    if groups and not device.can_place:
        raise QdecastError(f"{device.name} has no qubits to choose from. Leave qubits out.")
    if groups and widths != {len(group) for group in groups}:
        sizes = " and ".join(map(str, sorted(widths)))
        raise QdecastError(
            f"Channels have {sizes} qubits, so give {sizes} in a group, not {options.qubits!r}."
        )
    if len(groups) > len(widths) and not device.side_by_side:
        raise QdecastError(f"{device.name} runs one channel at a time. Give one group of qubits.")


def out_of_service(device: Device, layouts: Sequence[Sequence[Site]]) -> list[Site]:
    """The sites that have lost a qubit or a coupling. IBM lists a dead one with an error of 1."""
    if not (chip := device.chip_report):
        return []

    def works(site: Site, alone: bool) -> bool:
        group = set(site.qubits or ())
        dead = any(error >= 1 and group >= set(pair) for pair, error in chip.couplings.items())
        if dead and _gate_counts(site.circuit)[1]:
            return False
        return group <= set(chip.readout) and (alone or _is_coupled(chip, site))

    return [site for sites in layouts for site in sites if not works(site, len(sites) == 1)]


def contrast(device: Device, site: Site) -> float:
    """The share of an ideal ⟨Z⟩ that is expected to survive on a site."""
    if device.chip_report and site.qubits:
        return _contrast(device.chip_report, site.circuit, site.qubits)
    return site.footprint(device).contrast


def gate_error(chip: Chip, circuit: Circuit) -> float:
    """The summed error of a step's gates on a typical group; 0 if the chip reports none."""
    rotations, pairs = _gate_counts(circuit)
    errors = (np.median(list(part.values())) for part in (chip.rotation, chip.couplings))
    return float(np.dot([rotations, pairs], list(errors)))


def lone_site(device: Device, circuit: Circuit, listed: Sequence[QubitGroup]) -> Site:
    """The first group listed that fits the circuit, or else the device's choice."""
    own = [group for group in (*listed, device.qubits) if group and len(group) == circuit.qubits]
    if own or not device.chip_report:
        return Site(circuit, own[0] if own else None)
    # A transpiler's choice follows the day's error rates, and a calibration does not.
    return Site(circuit, Site(circuit, None).footprint(device).qubits)


def _is_coupled(chip: Chip, site: Site) -> bool:
    """Whether the site needs no qubit of another's. Without entanglers, any qubits will do."""
    return not (site.qubits and _gate_counts(site.circuit)[1]) or chip.connects(site.qubits or ())


def _lines(chip: Chip, circuit: Circuit) -> dict[QubitGroup, float]:
    """The best lines of coupled qubits, each with the worth of a shot there."""
    sound = [qubit for qubit, error in chip.readout.items() if error < _WORST_READOUT]
    neighbours = _neighbours(chip, _WORST_COUPLING)
    lines: list[QubitGroup] = [(qubit,) for qubit in sound]
    for _ in range(circuit.qubits - 1):
        longer = [(*g, q) for g in lines for q in neighbours[g[-1]] if q in sound and q not in g]
        lines = sorted(longer, key=lambda g: -_contrast(chip, circuit, g))[: 2 * _MOST_CANDIDATES]
    # Of a line's two directions, take the one that reads the data qubit better.
    turned = (min(g, g[::-1], key=lambda way: (chip.readout[way[-1]], way)) for g in lines)
    return {group: _contrast(chip, circuit, group) ** 2 for group in turned}


def _pack(
    needs: Mapping[Circuit, float],
    worth: Mapping[Circuit, Mapping[QubitGroup, float]],
    chip: Chip | None,
    spacing: int,
) -> list[Site]:
    """Fill the chip greedily, each time with the group worth most against those it rules out."""
    circuits = list(needs)
    sites = [Site(circuit, group) for circuit in circuits for group in worth[circuit]]
    kinds = np.repeat(np.arange(len(circuits)), [len(worth[circuit]) for circuit in circuits])
    values = np.array([value for circuit in circuits for value in worth[circuit].values()]) + 1e-12
    clashes = _clashes([site.qubits or () for site in sites], chip, spacing)
    # One more site cuts a circuit's variance by need² / n(n + 1), at the price of its qubits.
    claims = np.array([needs[circuit] ** 2 / circuit.qubits for circuit in circuits])
    free, counts, taken = np.ones(len(sites), bool), np.zeros(len(circuits)), []
    while free.any():
        gains = np.where(counts > 0, claims / np.maximum(counts * (counts + 1), 1), np.inf)
        kind = max(np.unique(kinds[free]), key=gains.__getitem__)
        own = np.flatnonzero(free & (kinds == kind))
        taken.append(best := own[np.argmax(values[own] / (clashes[own] @ (values * free)))])
        counts[kind] += 1
        free &= ~clashes[best]
    return [sites[number] for number in sorted(taken, key=lambda number: -values[number])]


def _best_of(sites: list[Site], most: int) -> list[Site]:
    """About `most` of the sites, which keep their order and each circuit's share."""
    own = defaultdict(list)
    for site in sites:
        own[site.circuit].append(site)
    kept = {s for some in own.values() for s in some[: max(len(some) * most // len(sites), 1)]}
    return [site for site in sites if site in kept]


def _clashes(groups: Sequence[QubitGroup], chip: Chip | None, spacing: int) -> Bools:
    """Which groups overlap, or have fewer than `spacing` qubits between them."""
    neighbours = _neighbours(chip, np.inf) if chip else {}
    qubits = sorted({qubit for group in groups for qubit in group})
    near = [set(group) for group in groups]
    for _ in range(spacing):
        near = [reach.union(*(neighbours[qubit] for qubit in reach)) for reach in near]
    holds, reaches = (
        np.array([[qubit in some for qubit in qubits] for some in sets], float)
        for sets in (groups, near)
    )
    return np.asarray(reaches @ holds.T > 0)


def _neighbours(chip: Chip, worst: float) -> dict[int, list[int]]:
    neighbours = defaultdict(list)
    for (a, b), error in chip.couplings.items():
        if error < worst:
            neighbours[a].append(b)
            neighbours[b].append(a)
    return neighbours


def _contrast(chip: Chip, circuit: Circuit, group: QubitGroup) -> float:
    """Each gate's error is taken to depolarize the whole group."""
    rotations, pairs = _gate_counts(circuit)
    links = [chip.couplings.get((min(pair), max(pair)), 0.0) for pair in pairwise(group)] or [0.0]
    rotation = sum(chip.rotation.get(qubit, 0.0) for qubit in group) / len(group)
    readout = sum(chip.readout.get(qubit, 0.0) for qubit in group) / len(group)
    kept = (
        max(1 - 2 * rotation, 0) ** rotations * max(1 - 4 / 3 * sum(links) / len(links), 0) ** pairs
    )
    return float(kept * max(1 - 2 * readout, 0))


@lru_cache(maxsize=16)
def _gate_counts(circuit: Circuit) -> tuple[int, int]:
    """Native one-qubit and two-qubit gates. A rotation takes two pulses, the encoding's too."""
    names = [gate.name for gate in as_gates(sampling(circuit).circuit).gates]
    turns = (0 if circuit.opening else circuit.qubits) + names.count("rx") + names.count("ry")
    return 2 * turns, names.count("cz")
