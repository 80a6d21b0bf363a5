"""What a dry run reports."""

from __future__ import annotations

from dataclasses import dataclass, field
from textwrap import TextWrapper

import numpy as np

from qdecast.arrays import Floats
from qdecast.devices.jobs.costs import Cost
from qdecast.devices.planning.allocation import Allocation
from qdecast.devices.planning.prediction import rms
from qdecast.devices.protocol import Device

_SERIES_SHOWN = 10
_LABEL_WIDTH, _TEXT_WIDTH = 18, 82


@dataclass(frozen=True)
class Plan:
    """What a dry run finds. Print it for a summary. All counts include the calibration,
    and the small job that checks a provider's price."""

    device: str
    qubits: tuple[int, ...]
    """All that are used."""
    depth: int
    two_qubit_gates: int
    """Of the largest channel, like `depth`."""
    channels: int
    jobs: int
    circuits: int
    shots: int
    """As billed: one shot measures all the groups at once."""
    calibration_shots: int
    errors: dict[str | int, Floats] = field(repr=False)
    """For each series, the RMS error to expect at each step, in its own units. It is shot noise
    and `bias`."""
    seconds: float = 0.0
    """The device time that the run would be billed for."""
    placement: dict[tuple[int, ...], tuple[int, ...]] = field(default_factory=dict, repr=False)
    """For each group of qubits, the channels that run there, numbered through all banks."""
    bias: dict[str | int, Floats] = field(default_factory=dict, repr=False)
    """For each series, how far reshaping the model moves each step, in its own units."""

    @property
    def error(self) -> float:
        """The largest of the series' `errors` at the horizon."""
        return max(float(errors[-1]) for errors in self.errors.values())

    def __str__(self) -> str:
        shots = f"{self.shots:,}, of which {self.calibration_shots:,} calibrate"
        groups = ", ".join("-".join(map(str, group)) for group in self.placement)
        facts = [
            ("device", self.device),
            ("qubits", f"{len(self.qubits)} in {len(self.placement)} group(s): {groups}"),
            (
                "depth",
                f"{self.depth} with the measurement; {self.two_qubit_gates} two-qubit gate(s)",
            ),
            ("channels", f"{self.channels:,}{self._copies()}"),
            ("jobs", f"{self.jobs:,}, holding {self.circuits:,} circuits"),
            ("total shots", shots if self.shots else "0 (exact)"),
        ]
        if self.shots:
            facts.append(("device time", f"about {self.seconds:,.0f} seconds"))
        for name, errors in list(self.errors.items())[:_SERIES_SHOWN]:
            text = f"±{errors[-1]:.3g} at the horizon and ±{rms(errors):.3g} overall, in {name}"
            if name in self.bias and (bias := rms(self.bias[name])):
                text += f"; this counts ±{bias:.2g} from reshaping the model"
            facts.append(("expected error", text))
        if (more := len(self.errors) - _SERIES_SHOWN) > 0:
            facts.append(("", f"... and {more:,} more series; the largest is ±{self.error:.3g}"))
        wrapper = TextWrapper(_TEXT_WIDTH, break_on_hyphens=False)
        newline = "\n" + " " * _LABEL_WIDTH
        return "\n".join(
            label.ljust(_LABEL_WIDTH) + newline.join(wrapper.wrap(text)) for label, text in facts
        )

    def _copies(self) -> str:
        most = np.bincount([0, *(1 + n for own in self.placement.values() for n in own)]).max()
        return f", the heaviest copied onto {most} groups" if most > 1 else ""


def summarise(
    allocation: Allocation, device: Device, cost: Cost, calibrating: Cost, errors: list[Floats]
) -> Plan:
    work, slots = allocation.work, allocation.slots
    footprints = [site.footprint(device) for site in allocation.sites]
    placement: dict[tuple[int, ...], tuple[int, ...]] = {}
    for number, footprint in enumerate(footprints):
        own = slots.lanes[slots.sites == number].tolist()
        placement[footprint.qubits] = (*placement.get(footprint.qubits, ()), *own)

    def by_name(arrays: list[Floats]) -> dict[str | int, Floats]:
        return {
            name: column
            for number, (forecast, array) in enumerate(zip(work.forecasts, arrays, strict=True))
            for name, column in zip(forecast.names, work.in_units(number, array).T, strict=True)
        }

    return Plan(
        device.name,
        tuple(dict.fromkeys(qubit for group in placement for qubit in group)),
        max((footprint.depth for footprint in footprints), default=0),
        max((footprint.two_qubit_gates for footprint in footprints), default=0),
        channels=len(np.unique(slots.lanes)),
        jobs=cost.jobs,
        circuits=cost.circuits,
        shots=cost.shots,
        calibration_shots=calibrating.shots,
        errors=by_name(errors),
        seconds=cost.seconds(device),
        placement=placement,
        bias=by_name(work.biases),
    )
