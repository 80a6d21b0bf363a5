import json

import numpy as np
import pytest


@pytest.fixture(scope="session")
def daily_load():
    """A noisy hourly series with two cycles, a trend and gaps: the values seen, and the truth."""
    import pandas as pd

    t, rng = np.arange(1500), np.random.default_rng(0)
    truth = 50 + 0.004 * t + 5 * np.cos(2 * np.pi * t / 24) + 2 * np.sin(2 * np.pi * t / 168)
    seen = np.where(rng.random(len(t)) < 0.03, np.nan, truth + rng.normal(0, 0.5, len(t)))
    seen[999] = truth[999]
    times = pd.date_range("2024-01-01", periods=len(t), freq="h")
    return pd.Series(seen, times, name="load"), pd.Series(truth, times)


@pytest.fixture(scope="session")
def replay():
    """Run an exported recipe with Qiskit's state vector, as docs/formats.md describes."""
    from qiskit import qasm3
    from qiskit.quantum_info import Statevector

    def run(folder, steps, inputs=None):
        recipe = json.loads((folder / "recipe.json").read_text())
        totals = np.tile(recipe["intercept"], (steps, 1))
        for channel in recipe["channels"]:
            circuit = qasm3.loads((folder / channel["qasm"]).read_text())
            circuit.remove_final_measurements()
            z = np.array(channel["state"])
            for step in range(steps):
                for driven in recipe["driven"]:
                    z[driven["qubit"]] = np.interp(inputs[step], driven["range"], [-1, 1])
                angles = dict(zip(channel["inputs"], np.arccos(z), strict=True))
                state = Statevector(circuit.assign_parameters(angles))
                e = [state.probabilities([q]) @ [1, -1] for q in range(len(z))]
                z = np.clip(np.dot(channel["matrix"], e) + channel["offset"], -1, 1)
                totals[step] += np.dot(channel["readout"], z)
        return np.exp(totals) if recipe["transform"] == "log" else totals

    return run
