"""Memory and processing capacities, against closed forms and ReservoirPy."""

import numpy as np
import pytest
from scipy.signal import lfilter

from qdecast import QDE, QdecastError
from qdecast.analysis.capacity import memory_capacity, processing_capacity
from qdecast.baselines import ESN, NVAR


def test_a_leaky_store_forgets_geometrically():
    found = memory_capacity(lambda u: lfilter([1], [1, -0.7], u, axis=0), 5, rows=40_000)
    assert found == pytest.approx(0.51 * 0.49 ** np.arange(6), abs=0.01)


def test_an_nvar_has_one_unit_for_each_of_its_terms():
    found = processing_capacity(NVAR(3).features, 3, 4, rows=3000)
    expected = [[1, 1, 1, 0, 0], [1, 2, 3, 0, 0], [0] * 5]
    assert found == pytest.approx(np.array(expected), abs=1e-9)


def test_a_turned_qubit_splits_its_capacity_between_the_input_and_its_square_root():
    # ⟨Z⟩ = (u − √(1 − u²))/√2, whose parts have the variances 1/3 and 2/3 − π²/16.
    model = QDE(memory=0, ansatz="ry").replace(angles=np.pi / 4)
    found = processing_capacity(model, 6, 1)
    assert found[0, 0] == pytest.approx(1 / 3 / (1 - np.pi**2 / 16), abs=0.01)
    assert found[1::2, 0].sum() == pytest.approx(1 - found[0, 0], abs=0.02)
    assert not found[:, 1].any()


def test_the_memory_of_an_esn_is_what_reservoirpy_measures():
    rpy = pytest.importorskip("reservoirpy")
    esn = ESN(12, input_scale=0.2, bias_scale=0.2).fit(np.sin(np.arange(50)))

    def node():
        return rpy.nodes.Reservoir(W=esn.links[0], Win=esn.feed[0], bias=esn.bias[0])

    model = node() >> rpy.nodes.Ridge(1e-10)
    series = np.random.default_rng(1).uniform(-0.8, 0.8, (5000, 1))
    theirs = rpy.observables.memory_capacity(model, 15, series=series, test_size=0.5)
    ours = memory_capacity(node().run, 15, rows=4000, amplitude=0.8)
    assert ours[1:].sum() == pytest.approx(theirs, rel=0.05)


def test_a_system_that_ignores_its_input_has_no_capacity():
    noise = np.random.default_rng(5).standard_normal
    assert not processing_capacity(lambda u: noise((len(u), 20)), rows=2000).any()
    assert not memory_capacity(lambda u: 0.1 + 0 * u).any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: memory_capacity(ESN()), "ESN\\(\\).features"),
        (lambda: memory_capacity(lambda u: u[1:]), "a row of finite features"),
        (lambda: memory_capacity(QDE(), amplitude=2), "amplitude"),
        (lambda: memory_capacity(ESN(40).features, rows=100), "too few"),
        (lambda: processing_capacity(QDE(), 9, 50), "Lower degree"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(QdecastError, match=message):
        call()
