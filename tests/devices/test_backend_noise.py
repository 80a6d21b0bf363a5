from dataclasses import replace

import pytest
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeTorino

from qdecast import Noise, QdecastError
from qdecast.circuits.gates import z_values
from qdecast.devices import Job
from qdecast.devices.providers.rehearsal import Rehearsal


def test_a_backends_noise_gives_what_aer_gives_under_its_own_model(wave):
    backend, model = FakeTorino(), wave.replace(states=[-0.8, 0.9])
    first, second = (
        Job(model.circuit, model.angles, model.states, 10**12, 0, qubits=group)
        for group in [(3, 2), (0, 1)]
    )
    counts = Rehearsal(backend).submit(replace(first, beside=(second,)))
    for job, seen in zip((first, second), counts, strict=True):
        aers = z_values(2) @ [seen[outcome] / 1e12 for outcome in range(4)]
        ours = model.run(steps=1, noise=Noise.from_backend(backend, job.qubits)).states[1, 0]
        assert ours == pytest.approx(aers, abs=2e-3)
        assert abs(model.run(steps=1).states[1, 0] - aers).max() > 0.01


def test_an_ideal_backend_has_no_noise(wave):
    noisy = wave.run(steps=3, noise=Noise.from_backend(AerSimulator(), [0, 1]))
    assert noisy.states == pytest.approx(wave.run(steps=3).states)


@pytest.mark.parametrize(
    ("qubits", "named"),
    [([0, 2], "not coupled"), ([4, 5], "no working qubit 5"), ([1, 1], "distinct"), (1, "such as")],
)
def test_qubits_that_a_channel_cannot_use_are_refused(qubits, named):
    with pytest.raises(QdecastError, match=named):
        Noise.from_backend(FakeManilaV2(), qubits)
