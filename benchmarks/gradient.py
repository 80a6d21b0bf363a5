"""Derivatives through time: qdecast beside JAX and PennyLane, in float64, compile time apart.

Needs: pip install ".[pennylane,jax,torch]"
"""

import argparse
import warnings
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import torch
from timing import kernel_times, print_table

import qdecast
from qdecast.torch import QDELayer

jax.config.update("jax_enable_x64", True)
warnings.filterwarnings("ignore", module="pennylane")

LAYERS_AND_STEPS = {2: (1, 100), 3: (3, 500), 5: (5, 500), 8: (5, 500)}
# Beyond this JAX takes minutes, since it carries the whole unitary's derivative in each angle.
WIDEST_JACOBIAN = 5


def free_run(make_step, y, angles, memory):
    """The values after row 0, from y[0]."""
    step = make_step(angles)
    return jax.lax.scan(
        lambda z, _: (z := jnp.clip(step(z), -1, 1), z[-1]),
        jnp.append(memory, y[0]),
        length=len(y) - 1,
    )[1]


def scanned(make_step, y):
    """The jitted loss and gradient, in the angles and the memory."""

    def loss(angles, memory):
        return jnp.mean((free_run(make_step, y, angles, memory) - y[1:]) ** 2)

    return jax.jit(jax.value_and_grad(loss, (0, 1)))


def scanned_jacobian(y):
    """Forward mode, which suits a run with more rows than parameters."""
    return jax.jit(jax.jacfwd(partial(free_run, by_hand, y)))


def by_hand(angles):
    """Build the unitary once. A step is then a real matrix product, as the input is real."""
    qubits = angles.shape[1]
    bits = (np.arange(2**qubits)[:, None] >> np.arange(qubits)[::-1]) & 1
    entangler = (-1.0) ** (bits[:, :-1] * bits[:, 1:]).sum(axis=1)
    x, z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])

    def turn(axis, angle):
        return jnp.cos(angle / 2) * np.eye(2) - 1j * jnp.sin(angle / 2) * axis

    unitary = None
    for layer in angles:
        gates = reduce(jnp.kron, [turn(x, c) @ turn(z, b) @ turn(x, a) for a, b, c in layer])
        unitary = gates * entangler if unitary is None else (gates * entangler) @ unitary
    parts = jnp.concatenate([unitary.real, unitary.imag])
    signs = np.tile(1.0 - 2 * bits, (2, 1))

    def step(state):
        amplitudes = jnp.sqrt(jnp.stack([1 + state, 1 - state], axis=1) / 2)
        return (parts @ reduce(jnp.kron, amplitudes)) ** 2 @ signs

    return step


def pennylane_circuit(device, qubits, **options):
    @qml.qnode(qml.device(device, wires=qubits), **options)
    def circuit(inputs, angles):
        for wire in range(qubits):
            qml.RY(inputs[..., wire], wire)
        for layer in angles:
            for wire in range(qubits - 1):
                qml.CZ([wire, wire + 1])
            for wire in range(qubits):
                for k, gate in enumerate((qml.RX, qml.RZ, qml.RX)):
                    gate(layer[wire, k], wire)
        return [qml.expval(qml.Z(wire)) for wire in range(qubits)]

    return circuit


def under_jit(angles):
    circuit = pennylane_circuit("default.qubit", angles.shape[1], diff_method="backprop")
    return lambda state: jnp.stack(circuit(jnp.arccos(state), angles))


def lightning(qubits, y):
    circuit = pennylane_circuit("lightning.qubit", qubits, diff_method="adjoint", device_vjp=True)

    def loss(angles, memory):
        state, total = qml.numpy.append(memory, y[0]), 0.0
        for truth in y[1:]:
            state = qml.numpy.stack(circuit(qml.numpy.arccos(state), angles))
            total = total + (state[-1] - truth) ** 2
        return total / (len(y) - 1)

    def loss_and_gradient(*arguments):
        gradient = qml.grad(loss)
        found = gradient(*(qml.numpy.array(a, requires_grad=True) for a in arguments))
        return gradient.forward, found

    return loss_and_gradient


def problem(qubits):
    """Its label, the model, the series, and the angles and memory as the rivals take them."""
    layers, steps = LAYERS_AND_STEPS[qubits]
    y = 0.5 * np.cos(0.04 * np.pi * np.arange(steps + 1))
    qde = qdecast.QDE(memory=qubits - 1, data=1, ansatz="hea", layers=layers, seed=0)
    arguments = qde.angles.reshape(layers, qubits, 3), qde.states[0, :-1]
    return f"{qubits}, {layers}, {steps}", qde, y, arguments


def row(label, times, worst):
    if worst > 1e-9:
        raise SystemExit(f"The results differ by {worst:.1e}")
    ours = times.pop("qdecast")
    return [
        label,
        f"{1e3 * ours:.3g}",
        *(f"{t / ours:,.1f}×" for t in times.values()),
        f"{worst:.0e}",
    ]


def gradients(qubits, peers):
    label, qde, y, arguments = problem(qubits)
    functions = {
        "jax": scanned(by_hand, y),
        "jit": scanned(under_jit, y),
        "lightning": lightning(qubits, y),
    }
    calls = {"qdecast": lambda: qde.loss_and_gradient(qde.parameters, y)}
    loss, gradient = calls["qdecast"]()
    found, worst = qde.replace(parameters=gradient), 0.0
    ours = np.r_[loss, found.angles[0], found.states[0, :-1]]
    for name in peers:
        given = arguments if name == "lightning" else tuple(map(jnp.asarray, arguments))
        calls[name] = lambda f=functions[name], given=given: jax.block_until_ready(f(*given))
        value, (by_angle, by_memory) = calls[name]()
        worst = max(worst, np.abs(np.r_[value, np.ravel(by_angle), by_memory] - ours).max())
    slow = {"lightning": calls.pop("lightning")} if "lightning" in calls else {}
    times = kernel_times(calls) | kernel_times(slow, rounds=1)
    return row(label, {name: times[name] for name in ("qdecast", *peers)}, worst)


def jacobians(qubits):
    """Ours also covers the states, the LECL and the readout, and JAX's only the angles."""
    label, qde, y, arguments = problem(qubits)
    theirs, given = scanned_jacobian(y), tuple(map(jnp.asarray, arguments))
    calls = {
        "qdecast": lambda: qde.jacobian(qde.parameters, y),
        "jax": lambda: jax.block_until_ready(theirs(*given)),
    }
    gaps = calls["qdecast"]()[1:, : qde.angles.size] - calls["jax"]().reshape(len(y) - 1, -1)
    return row(label, kernel_times(calls, rounds=5), np.abs(gaps).max())


def layers(batch, qubits=3, depth=3, steps=100):
    """A forward and a backward pass. Each step's input overwrites the last qubit."""
    qde = qdecast.QDE(memory=qubits - 1, layers=depth)
    drives = np.random.default_rng(0).uniform(-0.8, 0.8, (batch, steps + 1, 1))
    drives = torch.tensor(drives, requires_grad=True)
    circuit = pennylane_circuit("default.qubit", qubits, diff_method="backprop")
    ours, cell = QDELayer(qde), qml.qnn.TorchLayer(circuit, {"angles": (depth, qubits, 3)}).double()
    cell.angles.data = ours.angles.data.reshape(depth, qubits, 3).clone()

    def theirs(inputs):
        state, values = torch.tensor(qde.states).expand(batch, -1), []
        for drive in inputs.unbind(1)[1:]:
            state = cell(torch.arccos(torch.cat([state[:, :-1], drive], 1)))
            values.append(state[:, -1:])
        return torch.stack(values, 1)

    def backward(function, angles):
        by_angle, by_input = torch.autograd.grad((function(drives) ** 2).sum(), [angles, drives])
        return np.r_[by_angle.ravel(), by_input.ravel()]

    mine = {"qdecast": partial(backward, lambda inputs: ours(inputs)[:, 1:], ours.angles)}
    other = {"pennylane": partial(backward, theirs, cell.angles)}
    worst = np.abs(mine["qdecast"]() - other["pennylane"]()).max()
    return row(batch, kernel_times(mine) | kernel_times(other, rounds=1), worst)


if __name__ == "__main__":
    names = {"jax": "JAX by hand", "jit": "PennyLane under jit", "lightning": "lightning adjoint"}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--peers", nargs="+", choices=names, default=["jax"], help="of the gradient"
    )
    widths, tables = list(LAYERS_AND_STEPS), ["gradient", "jacobian", "layer"]
    parser.add_argument("--qubits", nargs="+", type=int, choices=widths, default=widths)
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    given = parser.parse_args()
    size, last = "qubits, layers, steps", "largest difference"
    if "gradient" in given.tables:
        header = [size, "loss and gradient, ms", *(f"over {names[p]}" for p in given.peers), last]
        print_table(header, [gradients(qubits, given.peers) for qubits in given.qubits])
    if "jacobian" in given.tables:
        narrow = [qubits for qubits in given.qubits if qubits <= WIDEST_JACOBIAN]
        print_table([size, "Jacobian, ms", "over JAX by hand", last], map(jacobians, narrow))
    if "layer" in given.tables:
        print_table(["batch", "QDELayer, ms", "over TorchLayer", last], map(layers, (1, 32)))
