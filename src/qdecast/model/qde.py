"""The QDE: channels that share one circuit, each with its own parameters."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate
from math import isnan, prod
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from qdecast.arrays import Floats, Ints
from qdecast.circuits.ansatze import ANSATZE
from qdecast.circuits.encodings import ENCODINGS
from qdecast.circuits.gates import Circuit
from qdecast.circuits.noise import Noise
from qdecast.engine.bank import Wiring, group_shapes
from qdecast.engine.cost import require_memory
from qdecast.engine.gradient import NO_INPUTS, NO_PUSHES, Gradient
from qdecast.engine.recurrence import Rows
from qdecast.engine.simulator import Simulator, simulator_for, wiring_of
from qdecast.errors import QdecastError
from qdecast.limits import MAX_CHANNELS, MAX_HORIZON, MAX_LAYERS, MAX_QUBITS
from qdecast.model import architecture
from qdecast.model.batch import Batch
from qdecast.model.checks import (
    Mode,
    as_inputs,
    as_targets,
    finite,
    numbers,
    segment_for,
    whole_number,
)

GROUPS = tuple(group_shapes(angles=1, qubits=1, outputs=1, data=1, rank=0))
# The most copies of the parameters that a run or a gradient holds at once.
_WORKING_COPIES = 8


@dataclass(frozen=True)
class Run:
    """A pass through the recurrence. Row 0 is the initial state, and each later row a step."""

    values: Floats
    """The model's output at each row, before it sees that row: (rows,), or (rows, data)."""
    states: Floats
    """The states behind those values, as (rows, channels, qubits)."""
    end: QDE
    """The same model with its states at the last row, ready to run on."""


class Group:
    """One group of parameters, as a writable (channels, ...) view of the flat vector."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, model: QDE, owner: type | None = None) -> Floats:
        view = self if model is None else model._group(model._parameters, self.name)
        return cast(Floats, view)

    def __set__(self, model: QDE, value: ArrayLike) -> None:
        view = self.__get__(model)
        view[...] = finite(self.name, value, view.shape)


class QDE:
    """A bank of channels, each a shallow circuit used as a recurrent map.

    A step encodes a channel's state z, by default as RY(arccos z). It applies the ansatz and
    measures e, by default each ⟨Z⟩. The next state is clip(matrix @ e + offset). The output is the
    sum over channels of bias + readout × the data qubits' state.

    Args:
        memory: Hidden qubits in each channel.
        data: Qubits that are read out, one for each column of y. They come after the memory.
        channels: Independent copies of the circuit, whose outputs add up.
        ansatz: "ry", "hea", "tiea" or "product", which is "hea" without its entanglers; or a
            parametrised Qiskit circuit or OpenQASM 3 file.
        layers: Repeats of the ansatz, each with its own angles.
        seed: Seeds the initial angles and memory, the Hamiltonian of "tiea", and with its own
            seed the starts of `train`.
        encoding: "arccos", "linear", "mitarai" or "zz"; or a Qiskit circuit or OpenQASM 3 file
            with a parameter for each qubit's z, in the qubits' order.
        reupload: Put the encoding before every layer.
        observables: Pauli strings to measure, such as ["ZI", "XZ"]. Letter i acts on qubit i,
            which is the reverse of Qiskit's order.
        delays: How many earlier values of each memory qubit a step encodes too, or a number for
            each memory and data qubit. Each such value has a qubit, and these come first.
        ising: For "tiea": any of "field" (h), "disorder" (W), "coupling" (J) and "tau". Each is
            1 by default.

    Attributes:
        parameters: All that can be trained, as one flat vector. Channel by channel it holds the
            six groups below, which are views of it.
        angles: (channels, angles), numbered by layer, then qubit, then order in time.
        states: (channels, qubits), the state at row 0.
        matrix: (channels, qubits, observables), of the error-cancellation layer (LECL). The rows of
            delayed qubits go unused.
        offset: (channels, qubits), of the LECL.
        readout: (channels, data).
        bias: (channels, data).

    >>> qde = QDE(memory=1, data=1, ansatz="ry").replace(angles=[-0.1, 0.1], states=[0, 0.5])
    >>> qde.run(steps=2).values.round(4)
    array([0.5   , 0.4975, 0.4907])
    """

    angles = Group()
    states = Group()
    matrix = Group()
    offset = Group()
    readout = Group()
    bias = Group()
    rank = 0

    def __init__(
        self,
        memory: int = 1,
        data: int = 1,
        channels: int = 1,
        ansatz: Any = "hea",
        layers: int = 1,
        seed: int = 0,
        encoding: Any = "arccos",
        reupload: bool = False,
        observables: Sequence[str] | None = None,
        delays: int | Sequence[int] = 0,
        ising: Mapping[str, float] | None = None,
    ) -> None:
        self.memory = whole_number("memory", memory, 0, MAX_QUBITS - 1)
        self.data = whole_number("data", data, 1, MAX_QUBITS)
        self.channels = whole_number("channels", channels, 1, MAX_CHANNELS)
        self.layers = whole_number("layers", layers, 1, MAX_LAYERS)
        whole_number("memory + data", memory + data, 1, MAX_QUBITS)
        self.seed, self.reupload = whole_number("seed", seed, 0, 2**64), bool(reupload)
        rng, copies = np.random.default_rng(seed), architecture.delay_lines(delays, memory, data)
        # A circuit from a saved model is whole already.
        copies = copies or (ansatz.copies if isinstance(ansatz, Circuit) else ())
        self.qubits = len(copies) + self.memory + self.data
        circuit = architecture.trained_part(ansatz, self.qubits, layers, ising, rng)
        circuit = architecture.with_encoding(circuit, encoding, layers if reupload else 1)
        circuit = architecture.with_observables(circuit, observables)
        self.circuit = replace(circuit, copies=copies) if copies else circuit
        self.ansatz = architecture.name_of(ansatz, ANSATZE)
        self.encoding = architecture.name_of(encoding, ENCODINGS)
        sizes = circuit.angle_count, self.qubits, circuit.outputs, data, self.rank
        self._shapes = group_shapes(*sizes)
        ends = list(accumulate(map(prod, self._shapes.values()), initial=0))
        self._spans = dict(zip(self._shapes, map(slice, ends, ends[1:]), strict=True))
        size = self.channels * ends[-1]
        task = f"Working with a model of {size:,} parameters"
        require_memory(_WORKING_COPIES * size, task, "Use fewer channels, layers or qubits.")
        self._parameters = np.zeros(size)
        self._exact: Simulator | None = None
        self._gradients: dict[Noise | None, Any] = {}
        self.angles = rng.uniform(0, 2 * np.pi, self.angles.shape)
        self.states[:, :-data] = rng.uniform(-0.5, 0.5, (channels, self.qubits - data))
        self.matrix, self.readout = architecture.first_matrix(self.circuit), 1.0

    @property
    def parameters(self) -> Floats:
        return self._parameters

    @parameters.setter
    def parameters(self, values: ArrayLike) -> None:
        self._parameters = finite("parameters", values, self._parameters.shape)

    def replace(self, **values: ArrayLike) -> Self:
        """A copy with new `parameters`, or new groups such as `angles` and `states`."""
        model = copy.copy(self)
        model._parameters = self._parameters.copy()
        for name, value in values.items():
            if name not in (known := ("parameters", *self._shapes)):
                raise QdecastError(f"Can't replace {name!r}: only {', '.join(known)}.")
            setattr(model, name, value)
        return model

    def run(
        self,
        y: ArrayLike | None = None,
        *,
        steps: int | None = None,
        inputs: ArrayLike | None = None,
        mode: Mode = "free",
        noise: Noise | None = None,
    ) -> Run:
        """Run the recurrence from `states`.

        Args:
            y: The truth from row 0 on, NaN at gaps. Running "free" it only sets the data
                qubits at row 0; in "one-step" mode it resets them at every row. Past the end
                of y, or without it, the model runs on its own.
            steps: Steps after row 0. By default, as far as y or the inputs go.
            inputs: Values in [-1, 1], a row for each row of the run. Each overwrites the last
                qubits in the step that leads to its row, so row 0 goes unused.
            mode: "free" or "one-step".
            noise: Simulate these errors, exactly.
        """
        targets = np.empty((0, self.data)) if y is None else as_targets(y, self.data)
        if steps is None and y is None and inputs is None:
            raise QdecastError("Say how far to run: give steps, y or inputs.")
        if steps is None:
            steps = len(targets if inputs is None else numbers("inputs", inputs)) - 1
        length = whole_number("steps", steps, 0, MAX_HORIZON) + 1
        driven = as_inputs(inputs, length, self.qubits)
        rows = Rows(targets[None], driven[None], segment_for(mode, length))
        record = batch_of([self]).run(simulator_of(self, noise), rows, length, traced=True)
        values = record.values[0]
        return Run(
            values[:, 0] if self.data == 1 else values,
            record.moved.mT.copy(),
            self.replace(states=record.state.T),
        )

    def loss_and_gradient(
        self,
        parameters: ArrayLike,
        y: ArrayLike,
        *,
        inputs: ArrayLike | None = None,
        mode: Mode = "free",
        noise: Noise | None = None,
    ) -> tuple[float, Floats]:
        """The mean of ‖y − ŷ‖² after row 0 of `run(y)`, and its exact gradient in `parameters`."""
        # Copying and scanning the arguments would take a third of a small gradient. So they are
        # checked in full only if they have an unusual form, or if the kernel meets a bad value.
        try:
            flat = np.ascontiguousarray(parameters, np.float64)
            targets = np.ascontiguousarray(y, np.float64)
            targets = targets[:, None] if targets.ndim == 1 else targets
            usual = flat.shape == self._parameters.shape and targets.shape[1:] == (self.data,)
            compute = self._gradients.get(noise)
        except (TypeError, ValueError):
            usual, compute = False, None
        if usual and inputs is None and mode == "free" and len(targets) > 1:
            driven, segment = NO_INPUTS, len(targets)
        else:
            flat, ((targets,), driven, segment) = self._checked(parameters, y, inputs, mode)
        if compute is None:
            compute = gradient_of(self, noise, 1).compute
            self._gradients = {noise: compute}
        found = compute(flat, targets, driven, segment, NO_PUSHES)
        if isnan(loss := found.item(-1)):
            self._checked(parameters, y, inputs, mode)
        return loss, found[0, : len(flat)]

    def jacobian(
        self,
        parameters: ArrayLike,
        y: ArrayLike,
        *,
        inputs: ArrayLike | None = None,
        mode: Mode = "free",
        noise: Noise | None = None,
    ) -> Floats:
        """The derivative of `run(y).values` in `parameters`, which is the last axis."""
        flat, rows = self._checked(parameters, y, inputs, mode)
        free = np.arange(len(flat))
        _, found = batch_at(self, flat[None]).linearise(simulator_of(self, noise), rows, free)
        return np.asarray(found[0, :, 0] if self.data == 1 else found[0])

    def __repr__(self) -> str:
        names = "memory", "data", "channels", *["rank"] * bool(self.rank), "ansatz", "layers"
        shown = {name: getattr(self, name) for name in names}
        others = {
            "encoding": self.encoding != "arccos" and self.encoding,
            "reupload": self.reupload,
            "observables": list(self.circuit.observables),
            "delays": architecture.delay_lengths(self.circuit),
        }
        shown |= {name: value for name, value in others.items() if value}
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in shown.items())})"

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_exact": None, "_gradients": {}}

    def _checked(self, parameters: Any, y: Any, inputs: Any, mode: Mode) -> tuple[Floats, Rows]:
        targets = as_targets(y, self.data)
        driven = as_inputs(inputs, len(targets), self.qubits)
        rows = Rows(targets[None], driven[None], segment_for(mode, len(targets)))
        return finite("parameters", parameters, self._parameters.shape), rows

    def _group(self, flat: Any, name: str) -> Any:
        columns = flat.reshape(self.channels, -1)[:, self._spans[name]]
        return columns.reshape(self.channels, *self._shapes[name])


def simulator_of(model: QDE, noise: Noise | None = None) -> Simulator:
    """The engine's exact simulator of the model's circuit."""
    if _checked_noise(noise) is not None:
        return simulator_for(model.circuit, noise)
    # Kept with the model, because hashing the circuit takes as long as a small gradient.
    model._exact = model._exact or simulator_for(model.circuit)
    return model._exact


def gradient_of(model: QDE, noise: Noise | None, count: int) -> Gradient:
    """The engine's gradient for this many copies of the model, side by side."""
    return _gradient(simulator_of(model, noise), count, model.channels, model.data, model.rank)


# Setting one up takes many times as long as a small gradient.
_gradient = lru_cache(maxsize=64)(Gradient)


def batch_of(models: Sequence[QDE]) -> Batch:
    """Models with the same circuit, data register and rank, side by side."""
    tables = [model.parameters.reshape(model.channels, -1) for model in models]
    return Batch.of(tables, *_sizes(models[0]))


def batch_at(model: QDE, parameters: Floats) -> Batch:
    """Copies of a model side by side, one for each row of flat parameters."""
    tables = parameters.reshape(len(parameters), model.channels, -1)
    return Batch.of(list(tables), *_sizes(model))


def _sizes(model: QDE) -> tuple[int, int, int, Wiring | None]:
    return model.qubits, model.data, model.rank, wiring_of(model.circuit)


def parameter_indices(model: QDE) -> dict[str, Ints]:
    """Where each group lies in the flat vector, in the group's own shape."""
    flat = np.arange(len(model.parameters))
    return {name: model._group(flat, name) for name in model._shapes}


def _checked_noise(noise: Any) -> Noise | None:
    if noise is not None and not isinstance(noise, Noise):
        raise QdecastError(f"noise must be a qdecast.Noise, not {noise!r}.")
    return noise
