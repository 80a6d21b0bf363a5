import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, partial_trace
from scipy.linalg import expm

from qdecast import QdecastError, signals
from qdecast.baselines import QRC

COSINE = signals.wave("cosine", 400)


def nodes_by_density_matrix(ising, y, slices):
    """The supplement's equations, step by step in Qiskit."""
    n = len(ising.fields)
    terms = [("X", [i], h) for i, h in enumerate(ising.fields)]
    terms += [("ZZ", [i, j], strength) for i, j, strength in ising.couplings]
    unitary = expm(-1j * ising.time / slices * SparsePauliOp.from_sparse_list(terms, n).to_matrix())
    read = [("Z", [i], 1) for i in range(n)] + [("ZZ", [i, i + 1], 1) for i in range(n - 1)]
    read = [SparsePauliOp.from_sparse_list([term], n).to_matrix() for term in read]
    state, rows = np.eye(2**n) / 2**n, []
    for fed in y.reshape(len(y), -1):
        state = partial_trace(state, range(len(fed)))
        for s in fed[::-1]:
            state = state.tensor(DensityMatrix(np.sqrt([(1 - s) / 2, (1 + s) / 2])))
        state, row = state.data, []
        for _ in range(slices):
            state = unitary @ state @ unitary.conj().T
            row += [np.trace(state @ observable).real for observable in read]
        rows.append([*row, 1])
    return np.array(rows)


@pytest.mark.parametrize(("qubits", "nodes"), [(2, 1), (3, 5), (4, 2)])
@pytest.mark.parametrize("ridge", [0, 1e-3])
def test_predictions_match_density_matrices(qubits, nodes, ridge):
    y = np.random.default_rng(0).uniform(-1, 1, 90)
    qrc = QRC(qubits, nodes=nodes, disorder=0.7, washout=5, ridge=ridge, reservoirs=2).fit(y[:80])
    design = nodes_by_density_matrix(qrc.isings[1], y, nodes)
    penalty = np.sqrt(ridge * 74) * np.eye(design.shape[1])[:-1]
    stacked = np.vstack([design[5:79], penalty]), np.r_[y[6:80], np.zeros(len(penalty))]
    predictions = design @ np.linalg.lstsq(*stacked)[0]
    assert qrc.one_step(y[80:])[1] == pytest.approx(predictions[79:89], abs=1e-7)
    assert qrc.loss[1] == pytest.approx(np.mean((predictions[5:79] - y[6:80]) ** 2))


@pytest.mark.parametrize("feedback", [True, False])
def test_variables_and_inputs_each_replace_a_qubit(feedback):
    y, drive = np.hsplit(np.random.default_rng(0).uniform(-1, 1, (60, 3)), [2])
    qrc = QRC(4, nodes=2, disorder=0.7, washout=5, feedback=feedback).fit(y[:50], drive[:50])
    fed = np.hstack([y[:-1], drive[1:]]) if feedback else drive[1:]
    design = nodes_by_density_matrix(qrc.isings[0], fed, 2)
    predictions = design @ np.linalg.lstsq(design[5:49], y[6:50])[0]
    assert qrc.one_step(y[50:], drive[50:])[0] == pytest.approx(predictions[49:], abs=1e-7)


def test_the_papers_reservoir_has_26_weights_within_its_bounds():
    qrc = QRC(field=2, disorder=0.5, reservoirs=50).fit(COSINE)
    assert qrc.weights.shape == (50, 26)
    assert 0.45 < abs(np.array([ising.fields for ising in qrc.isings]) - 2).max() <= 0.5


def test_closed_loop_is_one_step_on_its_own_predictions():
    qrc = QRC().fit(COSINE[:300])
    forecast = qrc.forecast(100)
    assert forecast == pytest.approx(COSINE[300:], abs=1e-2)
    assert qrc.one_step(forecast)[0] == pytest.approx(forecast)
    assert np.array_equal(forecast, qrc.forecast(100))


def test_a_reservoir_does_not_depend_on_its_batch():
    few, many = (QRC(reservoirs=n, ridge=1e-8, seed=5).fit(COSINE).closed_loop(9) for n in (1, 7))
    assert few[0] == pytest.approx(many[0])


def test_gaps_anywhere_keep_the_timing():
    y = COSINE[:350].copy()
    y[:4] = y[150:153] = y[200] = y[-6:] = np.nan
    assert QRC(reservoirs=9).fit(y).forecast(10) == pytest.approx(COSINE[350:360], abs=0.02)


def test_forecasts_of_noise_stay_in_range():
    y = np.random.default_rng(1).uniform(-1, 1, 40)
    assert abs(QRC(reservoirs=5).fit(y).closed_loop(200)).max() <= 1
    assert QRC().fit(np.full(20, 0.3)).forecast(5) == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: QRC(qubits=9), "qubits"),
        (lambda: QRC(tau=-1), "negative"),
        (lambda: QRC(qubits=6, reservoirs=1000), "fewer reservoirs"),
        (lambda: QRC().forecast(3), "fit"),
        (lambda: QRC().fit([0, 5, 1]), "Scale"),
        (lambda: QRC().fit(COSINE, 3 * COSINE), "inputs in"),
        (lambda: QRC(2).fit(COSINE, COSINE), "more qubits"),
        (lambda: QRC().fit([np.nan] * 4), "nothing to fit"),
        (lambda: QRC(washout=400).fit(COSINE), "shorter washout"),
        (lambda: QRC().fit(COSINE).forecast(0), "horizon"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(QdecastError, match=message):
        call()
