import numpy as np
import pytest

from qdecast import QDE, Noise, QdecastError, analysis, signals

OMEGA = 0.04 * np.pi


def closed_form(m, x, theta):
    c, s = np.cos(theta), np.sin(theta)
    return np.array([m * c + x * np.sqrt(1 - m * m) * s, x * c - m * np.sqrt(1 - x * x) * s])


def test_next_state_is_the_papers_map():
    states = np.random.default_rng(0).uniform(-1, 1, (4, 5, 2))
    expected = np.moveaxis(closed_form(*np.moveaxis(states, -1, 0), 0.3), 0, -1)
    model = analysis.oscillator([0.1, 0.3])
    assert analysis.next_state(model, states, channel=1) == pytest.approx(expected)


@pytest.mark.parametrize("noise", [None, Noise(amplitude_damping=0.1)])
@pytest.mark.parametrize("seed", range(3))
def test_jacobian_and_fixed_points_of_random_models(seed, noise):
    rng = np.random.default_rng(seed)
    model = QDE(2, layers=2, seed=seed).replace(matrix=rng.normal(0, 0.3, (3, 3)), offset=0.1)

    def step(state):
        return model.replace(states=state).run(steps=1, noise=noise).states[1, 0]

    state = rng.uniform(-0.8, 0.8, 3)
    slopes = [(step(state + h) - step(state - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    assert (
        pytest.approx(np.array(slopes), abs=1e-7) == analysis.jacobian(model, state, noise=noise).T
    )
    (point,) = analysis.fixed_points(model, noise=noise)
    assert point.state == pytest.approx(model.run(steps=500, noise=noise).states[-1, 0])


@pytest.mark.parametrize(
    ("turn", "gains", "kind"),
    [
        (0.2, (1, 1), "centre"),
        (0.2, (0.9, 0.9), "stable focus"),
        (0.2, (1.1, 1.1), "unstable focus"),
        (0, (0.5, 0.9), "stable node"),
        (0, (1.2, 1.1), "unstable node"),
        (0, (1.2, 0.5), "saddle"),
        (0, (1, 0.5), "neutral"),
    ],
)
def test_kinds_of_fixed_point(turn, gains, kind):
    origin = analysis.fixed_points(analysis.oscillator(turn).replace(matrix=np.diag(gains)))[0]
    assert origin.state == pytest.approx(0, abs=1e-9)
    assert origin.kind == kind
    assert origin.eigenvalues[0] == pytest.approx(max(gains) * np.exp(1j * turn))


def test_fixed_points_at_the_edge_are_found():
    points = analysis.fixed_points(analysis.oscillator(0).replace(matrix=np.diag([2, 0.5])))
    assert sorted(point.state[0] for point in points) == pytest.approx([-1, 0, 1])


def test_a_linear_fit_is_exact_at_a_tiny_radius():
    fit = analysis.linear_fit(analysis.oscillator(0.3, 1e-5, 1).replace(matrix=0.99 * np.eye(2)))
    assert (fit.modulus, fit.angle, fit.centre_gain) == pytest.approx((0.99, 0.3, 1 / 0.99))
    assert fit.error < 1e-13


@pytest.mark.parametrize("steps", [100, 200, 500])
def test_the_papers_spiral(steps):
    fit = analysis.linear_fit(analysis.oscillator(OMEGA), steps)
    assert fit.modulus == pytest.approx(0.9996, abs=1e-4)
    a, b = fit.parameters(0.9)
    matrix = b * np.array([[np.cos(a), 0.9 * np.sin(a)], [-0.9 * np.sin(a), np.cos(a)]])
    assert fit.spiral(7)[7] == pytest.approx(np.linalg.matrix_power(matrix, 7) @ [0, 0.5])


def test_resources_match_qiskit(to_qiskit):
    model = QDE(3, channels=2, layers=3)
    circuit = to_qiskit(model.circuit, model.angles[0], model.states[0])
    assert analysis.resources(model) == analysis.Resources(
        8, 2, 3, circuit.depth(), 2 * circuit.size(), 72
    )


def test_variances_match_a_closed_form():
    """One qubit from z = 1 gives cos θ, so the loss against 0 is cos² θ."""
    found = analysis.variances(QDE(0, ansatz="ry"), [1, 0], samples=4000)
    assert found.loss == pytest.approx(1 / 8, rel=0.05)
    assert found.gradient == pytest.approx(np.array([[1 / 2]]), rel=0.05)


def test_decay_rate():
    rate, r_squared = analysis.decay_rate([1, 2, 3], np.exp([0, -2, -1]))
    assert (rate, r_squared) == pytest.approx((0.5, 0.25))


def test_a_small_oscillator_is_a_sum_of_cosines():
    terms = [0.1, 2.0, 3.0], [1e-5, -2e-5, 3e-5], [0, 1, -2]
    expected = signals.cosines(201, terms[1], terms[0], terms[2])
    assert analysis.oscillator(*terms).run(steps=200).values == pytest.approx(expected, abs=1e-11)


def test_lemma_1_holds_and_lemma_2_has_a_counter_example():
    errors = analysis.step_error(0.2, np.linspace(0, 0.5, 20)[:, None], np.linspace(0, 7, 50))
    assert 0 < errors.max() < analysis.error_bound(0.2) == 0.05
    worst = analysis.step_error(0.2, 0, 0, [0.4, 0.4])
    assert worst == pytest.approx(closed_form(0.4, 0.4, 0.2).max())
    assert worst > analysis.error_bound(0.2, 1, 0.4)


def test_theorem_3_converges_and_is_exact_with_every_harmonic():
    t = np.linspace(-2, 3, 201)
    errors = [
        abs(
            analysis.approximate(abs, (-2, 3), k, steps=200, radius=1e-6).run(steps=200).values
            - abs(t)
        ).max()
        for k in (5, 20, 80, 200)
    ]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 1e-8


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: analysis.next_state(QDE(), [0, 2]), r"\[-1, 1\]"),
        (lambda: analysis.jacobian(QDE(), [0, 0, 0]), "2 numbers"),
        (lambda: analysis.fixed_points(QDE(), channel=1), "channel"),
        (lambda: analysis.linear_fit(QDE(2)), "two-qubit"),
        (lambda: analysis.variances(QDE(), [0, 0], samples=1), "samples"),
        (lambda: analysis.decay_rate([2, 3], [1, 0]), "positive"),
        (lambda: analysis.oscillator(0.1, 2), "amplitudes"),
        (lambda: analysis.approximate(np.exp, (0, 1), 20, steps=10), "channels"),
        (lambda: analysis.approximate(lambda t: t * np.nan, (0, 1), 2), "finite"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(QdecastError, match=message):
        call()
