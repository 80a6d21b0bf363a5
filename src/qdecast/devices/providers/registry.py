"""From what a user gives as `device` to a `Device`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from qdecast.circuits.gates import Circuit
from qdecast.circuits.noise import Noise
from qdecast.circuits.sampling import sampling
from qdecast.devices.options import Options
from qdecast.devices.planning.placement import check_placeable
from qdecast.devices.protocol import Device
from qdecast.devices.providers import ibm, origin, pennylane, qiskit
from qdecast.devices.providers.simulated import SimulatedDevice, WukongSimulator
from qdecast.errors import QdecastError

_NAMES = "aer, wukong-sim, ibm:NAME, pennylane:NAME, origin:local or origin:NAME"
_PROVIDERS = {"ibm": ibm.from_name, "pennylane": pennylane.from_name, "origin": origin.from_name}


class Unreachable(Device):
    """Stands in for a device that cannot be opened, so that a finished journal still replays."""

    remote = can_place = side_by_side = has_sessions = True
    # A journal of version 2 does not hold the limits at which its jobs were split.
    max_shots, max_executions = ibm.MAX_SHOTS, ibm.MAX_EXECUTIONS

    def __init__(self, name: str, error: QdecastError) -> None:
        self.name, self.error = name, error

    def connect(self) -> None:
        raise self.error


def require_open(device: Device) -> None:
    if isinstance(device, Unreachable):
        raise device.error


@contextmanager
def open_device(given: Any, circuits: Sequence[Circuit], options: Options) -> Iterator[Device]:
    """The device, checked against the options. Opening it sends no job."""
    device = _from_name(given, options) if isinstance(given, str) else _from_object(given, options)
    try:
        if options.session and not device.has_sessions:
            raise QdecastError(f"Only IBM backends have sessions, and {device.name} is not one.")
        if not isinstance(device, Unreachable):
            check_placeable(device, circuits, options)
        if isinstance(device, qiskit.QiskitDevice):
            device.price([sampling(circuit).circuit for circuit in circuits])
        yield device
    finally:
        if device is not given:
            device.close()


def check_name(name: str) -> None:
    provider, _, rest = name.partition(":")
    if name not in ("aer", "wukong-sim") and not (provider in _PROVIDERS and rest):
        raise QdecastError(f"Unknown device {name!r}. Choose {_NAMES}.")


def _from_name(name: str, options: Options) -> Device:
    check_name(name)
    if name == "aer":
        return qiskit.aer()
    if name == "wukong-sim":
        return WukongSimulator()
    provider, _, rest = name.partition(":")
    try:
        return _PROVIDERS[provider](rest, options)
    except QdecastError as error:
        return Unreachable(name, error)


def _from_object(given: Any, options: Options) -> Device:
    if isinstance(given, Device):
        if not hasattr(given, "name"):
            raise QdecastError(f"{type(given).__name__} needs a name, for journals. Set its name.")
        return given
    if isinstance(given, Noise):
        return SimulatedDevice(given)
    # Judged by its ancestry, so that no SDK is imported only to rule it out.
    ancestors = {(c.__module__.partition(".")[0], c.__name__) for c in type(given).__mro__}
    if ("pennylane", "Device") in ancestors:
        return pennylane.PennyLaneDevice(given)
    if ("qiskit", "BackendV2") in ancestors:
        return ibm.from_backend(given, options) or qiskit.BackendDevice(given)
    if ("qiskit", "BaseSamplerV2") in ancestors:
        return ibm.from_sampler(given, options) or qiskit.SamplerDevice(given)
    raise QdecastError(
        f"A {type(given).__name__} is not a device. Give a name ({_NAMES}), a qdecast.Noise, "
        "a Qiskit backend or SamplerV2, a PennyLane device or a qdecast.devices.Device."
    )
