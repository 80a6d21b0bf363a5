"""Train a Qiskit circuit of your own on the compiled engine. Needs the qiskit extra."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

import qdecast
from qdecast import signals

theta = ParameterVector("theta", 3)
circuit = QuantumCircuit(2)
circuit.rzz(theta[0], 0, 1)
circuit.rx(theta[1], 0)
circuit.rx(theta[2], 1)

y = signals.wave("cosine", 300)
training = qdecast.train(qdecast.QDE(memory=1, data=1, ansatz=circuit), y[:100])
ahead = training.model.run(steps=299).values[100:]
print(f"Training MSE {training.loss:.1e}; next 200 steps {np.mean((ahead - y[100:]) ** 2):.1e}")
