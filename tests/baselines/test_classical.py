"""The ESN and the NVAR, against ReservoirPy and against laws that they hold exactly."""

import numpy as np
import pytest

from qdecast import QdecastError, signals
from qdecast.baselines import ESN, NVAR

ORBIT = signals.henon(330)
UNIT = 2 * (ORBIT - ORBIT[:300].min(axis=0)) / np.ptp(ORBIT[:300], axis=0) - 1


def closed_loop_by_reservoirpy(node, direct, ridge):
    nodes = pytest.importorskip("reservoirpy.nodes")

    def features(rows):
        return np.hstack([node.run(rows), rows]) if direct else node.run(rows)

    seen = features(UNIT[:300])
    readout = nodes.Ridge(ridge * 279).fit(seen[20:-1], UNIT[21:300])
    rows = [readout.run(seen[-1:])]
    while len(rows) < 8:
        rows.append(readout.run(features(rows[-1])))
    return np.vstack(rows)


def test_an_esn_forecasts_as_reservoirpy_does_with_its_weights():
    nodes = pytest.importorskip("reservoirpy.nodes")
    esn = ESN(30, leak=0.7, radius=0.6, ridge=1e-6, washout=20, reservoirs=2).fit(UNIT[:300])
    node = nodes.Reservoir(lr=0.7, W=esn.links[1], Win=esn.feed[1], bias=esn.bias[1])
    assert abs(np.linalg.eigvals(esn.links[1])).max() == pytest.approx(0.6)
    expected = closed_loop_by_reservoirpy(node, True, 1e-6)
    assert esn.closed_loop(8)[1] == pytest.approx(expected, abs=1e-6)


def test_an_nvar_forecasts_as_reservoirpy_does():
    node = pytest.importorskip("reservoirpy.nodes").NVAR(delay=3, order=2, strides=2)
    nvar = NVAR(3, stride=2, ridge=1e-4, washout=20).fit(UNIT[:300])
    assert nvar.forecast(8) == pytest.approx(closed_loop_by_reservoirpy(node, False, 1e-4))


@pytest.mark.parametrize("kind", [ESN, NVAR])
@pytest.mark.parametrize("variables", [1, 2])
@pytest.mark.parametrize("parameters", [12, 41])
def test_a_model_fills_its_number_of_parameters(kind, variables, parameters):
    model = kind(parameters=parameters).fit(ORBIT[:, :variables], np.sin(np.arange(330)))
    assert model.weights.size == parameters - parameters % variables


def test_an_nvar_learns_a_driven_law_exactly_in_any_units():
    y, drive = signals.narma(300, 2)
    nvar = NVAR(3, ridge=0).fit(7 + 100 * y[:250], 5 * drive[:250])
    assert nvar.forecast(50, 5 * drive[250:]) == pytest.approx(7 + 100 * y[250:], abs=1e-6)


def test_without_feedback_an_esn_sees_only_the_inputs():
    drive = np.random.default_rng(0).uniform(-1, 1, 400)
    y = drive * np.roll(drive, 1)
    esn = ESN(60, radius=0.3, input_scale=0.3, feedback=False).fit(y[:350], drive[:350])
    assert esn.forecast(50, drive[350:]) == pytest.approx(y[350:], abs=0.03)
    assert np.array_equal(esn.one_step(0 * y[350:], drive[350:]), esn.closed_loop(50, drive[350:]))


def test_asking_for_features_leaves_a_fit_as_it_was():
    esn = ESN(20).fit(ORBIT)
    before = esn.forecast(5)
    assert esn.features(np.zeros(9)).shape == (9, 21)
    assert np.array_equal(esn.forecast(5), before)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ESN(5, parameters=9), "not both"),
        (lambda: ESN(leak=0), "leak must be above 0"),
        (lambda: ESN(parameters=5).fit(ORBIT), "at least 8"),
        (lambda: ESN(feedback=False).fit(ORBIT), "give inputs"),
        (lambda: NVAR(50, degree=9).fit(ORBIT), "Lower delays"),
        (lambda: NVAR().fit(ORBIT, ORBIT[1:]), "330 rows"),
        (lambda: NVAR().fit(ORBIT, np.nan * ORBIT), "no gaps"),
        (lambda: NVAR().fit(ORBIT, ORBIT).forecast(3), "inputs must have 2 column"),
        (lambda: NVAR().fit(ORBIT).one_step([1.0]), "y must have 2 column"),
        (lambda: NVAR().fit([]), "rows, columns"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(QdecastError, match=message):
        call()
