"""The records of circuits and of the banks that run them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from qdecast.circuits.gates import Circuit, Gate, GateName, Ising
from qdecast.forecasting.fitted import ChannelSummary, FittedBank, Role
from qdecast.forecasting.storage.records import BaseRecord, shaped
from qdecast.limits import MAX_CHANNELS, MAX_GATES
from qdecast.model.coupled import CoupledQDE
from qdecast.model.qde import GROUPS, QDE

# What a model was asked to be. Its circuit alone decides what it computes.
_NAMES = ("memory", "data", "ansatz", "layers", "encoding", "reupload")


class _Gate(BaseRecord):
    name: GateName
    qubits: tuple[int, ...]
    parameter: Annotated[int, Field(lt=MAX_GATES)] | None = None
    scale: float = 1.0
    offset: float = 0.0


class _Evolution(BaseRecord):
    fields: tuple[float, ...]
    couplings: tuple[tuple[int, int, float], ...]
    time: float


class Architecture(BaseRecord):
    memory: int
    data: int
    ansatz: str
    layers: int
    gates: Annotated[list[_Gate], Field(max_length=MAX_GATES)]
    evolution: _Evolution | None = None
    encoding: str = "arccos"
    reupload: bool = False
    formulas: Annotated[tuple[str, ...], Field(max_length=MAX_GATES)] = ()
    opening: int = 0
    observables: tuple[str, ...] = ()
    copies: tuple[int, ...] = ()

    @cached_property
    def circuit(self) -> Circuit:
        gates = tuple(Gate(**vars(gate)) for gate in self.gates)
        evolution = Ising(**vars(self.evolution)) if self.evolution else None
        others = self.formulas, self.opening, self.observables, self.copies
        circuit = Circuit(len(self.copies) + self.memory + self.data, gates, evolution, *others)
        if self.opening and not self.formulas:
            raise ValueError("the encoding has no formulas")
        return circuit


class Architectures:
    """Numbers the architectures of a file, so that each is stored once."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[Any, ...], int] = {}
        self.records: list[Architecture] = []

    def number(self, qde: QDE) -> int:
        names = {name: getattr(qde, name) for name in _NAMES}
        if (key := (qde.circuit, *names.values())) not in self._numbers:
            self._numbers[key] = len(self.records)
            circuit = asdict(qde.circuit)
            del circuit["qubits"]
            self.records.append(Architecture(**names, **circuit))
        return self._numbers[key]


class _Parameters(BaseRecord):
    angles: list[list[float]]
    states: Annotated[list[list[float]], Field(max_length=MAX_CHANNELS)]
    matrix: list[list[list[float]]]
    offset: list[list[float]]
    readout: list[list[float]]
    bias: list[list[float]]


class _Coupling(BaseRecord):
    gather: Annotated[list[list[list[float]]], Field(min_length=1)]
    scatter: list[list[list[float]]]


class QDERecord(BaseRecord):
    architecture: Annotated[int, Field(ge=0)]
    parameters: _Parameters
    coupling: _Coupling | None = None
    seed: int = 0
    """It seeds the starts of a later training too."""

    @classmethod
    def of(cls, qde: QDE, architectures: Architectures) -> Self:
        parameters = _Parameters(**{name: getattr(qde, name).tolist() for name in GROUPS})
        coupling = None
        if isinstance(qde, CoupledQDE):
            coupling = _Coupling(gather=qde.gather.tolist(), scatter=qde.scatter.tolist())
        number = architectures.number(qde)
        return cls(architecture=number, parameters=parameters, coupling=coupling, seed=qde.seed)

    def restore(self, architectures: Sequence[Architecture]) -> QDE:
        if self.architecture >= len(architectures):
            raise ValueError(f"it has no architecture {self.architecture}")
        layout, channels = architectures[self.architecture], len(self.parameters.states)
        if np.shape(self.parameters.angles) != (channels, layout.circuit.angle_count):
            raise ValueError("the angles don't fit the circuit")
        sizes, groups = (layout.memory, layout.data, channels), dict(self.parameters)
        if self.coupling is None:
            qde = QDE(*sizes, layout.circuit, layout.layers, self.seed)
        else:
            rank, groups = len(self.coupling.gather[0]), groups | dict(self.coupling)
            shaped("gather", self.coupling.gather, (channels, rank, layout.circuit.outputs))
            qde = CoupledQDE(*sizes, rank, layout.circuit, layout.layers, self.seed)
        qde.ansatz, qde.encoding, qde.reupload = layout.ansatz, layout.encoding, layout.reupload
        for name, values in groups.items():
            setattr(qde, name, shaped(name, values, getattr(qde, name).shape))
        return qde


class _Channel(BaseRecord):
    role: Role
    period: Annotated[float, Field(gt=0)] | None
    amplitude: float
    decay: float | None
    share: float


class BankRecord(BaseRecord):
    name: str
    qde: QDERecord
    channels: list[_Channel]
    drives: tuple[str, ...]

    @classmethod
    def of(cls, bank: FittedBank, architectures: Architectures) -> Self:
        channels = [_Channel(**vars(channel)) for channel in bank.channels]
        qde = QDERecord.of(bank.qde, architectures)
        return cls(name=bank.name, qde=qde, channels=channels, drives=bank.drives)

    def restore(self, architectures: Sequence[Architecture]) -> FittedBank:
        qde = self.qde.restore(architectures)
        if len(self.channels) != qde.channels or len(self.drives) > qde.qubits:
            raise ValueError(f"the sizes of the bank {self.name!r} disagree")
        channels = tuple(ChannelSummary(**vars(channel)) for channel in self.channels)
        return FittedBank(self.name, qde, channels, self.drives)
