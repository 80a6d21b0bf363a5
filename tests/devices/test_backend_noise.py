import pytest
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qdecast import Noise, QdecastError
from qdecast.devices import run_on_device


def test_a_backends_noise_gives_what_aer_gives_under_its_own_model(wave):
    backend, model = FakeManilaV2(), wave.replace(states=[-0.8, 0.9])
    options = {"shots": 10**10, "mitigate": False, "seed": 0, "qubits": [[3, 2], [0, 1]]}
    aers = run_on_device(model, backend, steps=3, **options).states[1]
    noisy = [model.run(steps=1, noise=Noise.from_backend(backend, q)) for q in options["qubits"]]
    # The device gives the mean of the two groups.
    assert (noisy[0].states[1] + noisy[1].states[1]) / 2 == pytest.approx(aers, abs=2e-3)
    assert abs(model.run(steps=1).states[1] - aers).min() > 0.03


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
