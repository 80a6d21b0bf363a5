import pickle

import numpy as np
import pytest

from qdecast import QDE, CoupledQDE, Noise, QdecastError, shift_gradient, signals, train
from qdecast.training.gradient_descent import stepper

COSINE = signals.wave("cosine", 101)
BARE = ("angles", "states")


def taught():
    """A series that a known model makes exactly, and a start beside that model."""
    teacher = QDE(ansatz="ry").replace(angles=[-0.3, 0.25], states=[0.2, 0.4])
    return teacher, teacher.run(steps=40).values, teacher.replace(angles=[-0.28, 0.26])


@pytest.mark.parametrize("mode", ["free", "one-step"])
@pytest.mark.parametrize("optimizer", ["lm", "bfgs", "adam"])
def test_each_optimizer_recovers_a_teacher(optimizer, mode):
    teacher, y, student = taught()
    options = {"learn": "angles", "start": "given", "iterations": 1500, "learning_rate": 0.003}
    fit = train(student, y, mode=mode, optimizer=optimizer, **options)
    assert fit.model.angles == pytest.approx(teacher.angles, abs=1e-5)
    assert fit.converged
    assert fit.history[0] == pytest.approx(np.mean((student.run(y, mode=mode).values - y)[1:] ** 2))
    assert fit.history.min() == fit.loss


@pytest.mark.parametrize("optimizer", ["lm", "bfgs"])
def test_training_finds_the_coupling_that_made_a_series(optimizer):
    student = CoupledQDE(1, 2, channels=2, rank=1, ansatz="ry", layers=2, seed=1)
    teacher = student.replace(scatter=np.random.default_rng(0).normal(0, 0.05, (2, 3, 1)))
    inputs = np.random.default_rng(1).uniform(-0.8, 0.8, 60)
    y = teacher.run(inputs=inputs).values
    fit = train(student, y, inputs=inputs, learn="scatter", start="given", optimizer=optimizer)
    assert isinstance(fit.model, CoupledQDE) and fit.loss < 1e-9 * fit.history[0]
    # The input overwrites the last qubits, so y shows only the sum of their entries.
    assert fit.model.scatter[:, :2] == pytest.approx(teacher.scatter[:, :2], abs=1e-4)


def test_adam_takes_the_published_steps():
    step = stepper(0.1)
    assert step(np.array([2.0, -3.0])) == pytest.approx([-0.1, 0.1])
    mean, square = (0.09 * 2 + 0.1) / 0.19, (0.000999 * 4 + 0.001) / 0.001999
    assert step(np.array([1.0, 0.0]))[0] == pytest.approx(-0.1 * mean / square**0.5)


@pytest.mark.parametrize("start", ["auto", "spectrum", "random"])
def test_each_start_reaches_the_papers_one_step_error(start):
    fit = train(QDE(ansatz="ry"), COSINE, mode="one-step", learn=BARE, start=start)
    assert fit.loss == pytest.approx(1.14e-6, rel=0.01)
    assert len(fit.trials) == 8
    assert fit.loss == min(trial.loss for trial in fit.trials)


@pytest.mark.parametrize("shape", [("ry", 1, 1), ("ry", 1, 2), ("hea", 1, 3), ("hea", 2, 2)])
def test_a_spectral_start_is_near_before_any_step(shape):
    ansatz, memory, layers = shape
    y = 0.1 + signals.wave("aperiodic", 101)
    fit = train(QDE(memory, 1, 2, ansatz, layers), y, start="spectrum", starts=1, iterations=1)
    assert fit.history[0] < 0.1 * y.var()


def test_a_spectral_start_undoes_the_noise():
    options = {"learn": (*BARE, "gain"), "start": "spectrum", "starts": 1}
    noise = Noise(depolarizing=0.2, amplitude_damping=0.1)
    ideal, noisy = (train(QDE(ansatz="ry"), COSINE, noise=n, **options) for n in (None, noise))
    assert noisy.history[0] == pytest.approx(ideal.history[0], rel=1e-3)
    assert noisy.model.run(steps=100, noise=noise).values == pytest.approx(COSINE, abs=1e-3)


@pytest.mark.parametrize(
    ("learn", "changed"),
    [
        ("angles", {"angles"}),
        ("states", {"states"}),
        ("lecl", {"matrix", "offset"}),
        ("gain", {"matrix", "offset"}),
        ("readout", {"readout", "bias"}),
    ],
)
def test_only_what_is_learnt_changes(learn, changed):
    _, y, student = taught()
    before = student.parameters.copy()
    model = train(student, y, learn=[learn], start="given").model
    groups = ("angles", "states", "matrix", "offset", "readout", "bias")
    assert {g for g in groups if (getattr(model, g) != getattr(student, g)).any()} == changed
    assert (model.matrix[0, 0, 1] != 0) == (learn == "lecl")
    assert np.array_equal(student.parameters, before)


@pytest.mark.parametrize("optimizer", ["lm", "bfgs", "adam"])
def test_running_out_of_iterations_is_reported(optimizer):
    fit = train(QDE(layers=2), COSINE, optimizer=optimizer, start="given", iterations=2)
    assert not fit.converged
    assert len(fit.history) == 3


def test_a_near_exact_fit_has_converged():
    fit = train(QDE(ansatz="ry"), COSINE, start="spectrum", starts=1)
    assert fit.loss < 1e-10 * COSINE.var()
    assert fit.converged
    assert len(fit.history) < 150
    assert (np.diff(fit.history) <= 0).all()


def test_only_the_best_starts_go_on():
    y, drive = map(signals.scale, signals.narma(120))
    options = {"inputs": drive, "starts": 6, "iterations": 50, "optimizer": "adam"}
    pruned = train(QDE(), y, **options).trials
    whole = train(QDE(), y, prune=False, **options).trials
    assert [len(trial.history) for trial in whole] == [51] * 6
    ranked = sorted(pruned, key=lambda trial: trial.history[:41].min())
    assert [len(trial.history) for trial in ranked] == [52, 52, 41, 41, 41, 41]


def test_given_segments_are_stages():
    options = {"start": "given", "optimizer": "adam", "iterations": 5}
    assert len(train(QDE(), COSINE, segments=[1, 10], **options).history) == 18


def test_the_seed_alone_decides_the_result():
    def parameters(**options):
        fit = train(QDE(ansatz="tiea"), COSINE[:40], starts=6, iterations=45, **options)
        return np.array([trial.model.parameters for trial in fit.trials])

    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    first = parameters(seed=1)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002
    assert np.array_equal(first, parameters(seed=1))
    assert np.array_equal(first, parameters(seed=1, n_jobs=2))
    assert not np.allclose(first, parameters(seed=2))


@pytest.mark.parametrize("start", ["spectrum", "random"])
def test_gaps_are_filled_and_left_out_of_the_loss(start):
    y = COSINE.copy()
    y[[0, 7, 8, 100]] = y[40:55] = np.nan
    fit = train(QDE(ansatz="ry"), y, start=start)
    values = fit.model.run(steps=100).values
    assert values[1:] == pytest.approx(COSINE[1:], abs=2e-3)
    assert fit.loss == pytest.approx(np.nanmean((values - y)[1:] ** 2), rel=1e-4, abs=1e-20)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("y", [np.zeros(30), np.full(30, 0.3), [0.1, 0.2], [[0.1, np.nan]] * 9])
def test_degenerate_series(y):
    fit = train(QDE(data=np.ndim(y)), y, starts=2)
    assert fit.loss < 1e-12
    assert fit.converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"optimizer": "sgd"}, "lm, adam, bfgs"),
        ({"start": "warm"}, "spectrum"),
        ({"mode": "teacher"}, "free, one-step"),
        ({"learn": ["weights"]}, "angles"),
        ({"learn": []}, "learn"),
        ({"starts": 0}, "starts"),
        ({"seed": -1}, "seed"),
        ({"iterations": 2.5}, "iterations"),
        ({"segments": [0]}, "segments"),
        ({"learning_rate": 0}, "learning_rate"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"noise": 0.05}, "qdecast.Noise"),
        ({"inputs": np.full(101, 2.0)}, "Scale them"),
        ({"inputs": COSINE, "start": "spectrum"}, "no inputs"),
        ({"y": [0.1, np.nan]}, "at least one observed"),
        ({"y": [0.1, np.inf]}, "infinite"),
        ({"y": np.zeros((9, 2))}, "column"),
        ({"model": QDE(channels=2000)}, "bfgs"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(QdecastError, match=message):
        train(**{"model": QDE(), "y": COSINE, **options})


def orbits():
    """Three runs of one known map from different states, and a start beside that map."""
    teacher, _, student = taught()
    states = np.array([[[0.2, 0.4]], [[-0.3, 0.1]], [[0.1, -0.5]]])
    runs = [
        teacher.replace(states=s).run(steps=n).values
        for s, n in zip(states, (30, 12, 20), strict=True)
    ]
    return teacher, states, runs, student


@pytest.mark.parametrize("optimizer", ["lm", "bfgs"])
def test_trajectories_share_a_map_and_have_their_own_states(optimizer):
    teacher, states, runs, student = orbits()
    fit = train(student, runs, learn=BARE, start="given", optimizer=optimizer)
    assert fit.model.angles == pytest.approx(teacher.angles, abs=1e-5)
    assert fit.states == pytest.approx(states, abs=1e-5)
    assert np.array_equal(fit.model.states, fit.states[0])


@pytest.mark.parametrize("start", ["spectrum", "random"])
def test_the_loss_of_trajectories_is_the_mean_over_all_their_rows(start):
    runs = [a * np.cos(0.3 * np.arange(n) + p) for a, n, p in ((0.1, 30, 2), (0.2, 50, 0))]
    fit = train(QDE(ansatz="ry"), runs, start=start, starts=2)
    errors = [
        (fit.model.replace(states=states).run(steps=len(y) - 1).values - y)[1:]
        for states, y in zip(fit.states, runs, strict=True)
    ]
    assert fit.loss == pytest.approx(np.mean(np.concatenate(errors) ** 2)) and fit.loss < 1e-5


def test_each_trajectory_has_its_own_inputs():
    teacher = QDE(ansatz="ry").replace(angles=[0.5, 0.7])
    inputs = [np.random.default_rng(n).uniform(-0.8, 0.8, n) for n in (20, 30)]
    runs = [teacher.run(inputs=u).values for u in inputs]
    student = teacher.replace(angles=[0.6, 0.6])
    fit = train(student, runs, inputs=inputs, learn=BARE, start="given")
    assert fit.model.angles == pytest.approx(teacher.angles, abs=1e-5)


@pytest.mark.parametrize("with_gradient", [False, True])
def test_a_robust_loss_passes_over_an_outlier(with_gradient):
    def loss(values, y):
        sizes = np.hypot(values - y, 1e-3)
        return (sizes.mean(), (values - y) / sizes / len(y)) if with_gradient else sizes.mean()

    teacher, y, student = taught()
    y[7] += 3
    fits = [train(student, y, learn="angles", start="given", loss=one) for one in (loss, None)]
    robust, squared = (abs(fit.model.angles - teacher.angles).max() for fit in fits)
    assert robust < 1e-4 < 1e-2 < squared
    assert fits[0].loss == pytest.approx(3 / 40, rel=0.02)


@pytest.mark.parametrize("optimizer", ["lm", "bfgs", "adam", "spsa"])
def test_a_callback_sees_each_iteration_and_stops_all_starts(optimizer):
    seen = []

    def callback(progress):
        seen.append(progress)
        return len(seen) == 3

    options = {"start": "random", "starts": 6, "optimizer": optimizer, "n_jobs": 2}
    fit = train(QDE(ansatz="ry"), COSINE, callback=callback, **options)
    order = [(0, 1), (0, 2), (0, 3)] if optimizer == "bfgs" else [(0, 1), (1, 1), (2, 1)]
    assert [(one.start, one.iteration) for one in seen] == order and seen[0].segment == 1
    for trial in fit.trials:
        errors = trial.model.run(steps=100).values - COSINE
        assert len(trial.history) < 9 and trial.loss == pytest.approx(np.mean(errors[1:] ** 2))


def test_first_angles_follow_their_distribution():
    def drawn(first_angles):
        options = {"optimizer": "adam", "learning_rate": 1e-12, "iterations": 1, "segments": []}
        trials = train(QDE(layers=9), COSINE, first_angles=first_angles, **options).trials
        return np.array([trial.model.angles for trial in trials])

    assert drawn(0.1).std() == pytest.approx(0.1, rel=0.1)
    assert drawn(lambda rng, shape: rng.uniform(2, 3, shape)).mean() == pytest.approx(2.5, abs=0.1)


@pytest.mark.parametrize("start", ["spectrum", "random"])
def test_the_models_seed_changes_its_training(start):
    options = {"start": start, "starts": 1, "iterations": 2}
    losses = [train(QDE(seed=seed), COSINE, **options).loss for seed in (0, 1, 2, 2)]
    assert len(set(losses)) == 3


def test_delayed_data_make_a_map_of_two_earlier_values_learnable():
    y = signals.scale(signals.henon(80)[:, 0])
    options = {"mode": "one-step", "starts": 2, "iterations": 40}
    fit = train(
        QDE(0, layers=3, delays=[1], reupload=True, observables=["ZI", "IZ", "ZZ"]), y, **options
    )
    assert fit.loss < 1e-3 * y.var()


@pytest.mark.parametrize(
    ("optimizer", "iterations", "shots"),
    [("lm", 4, 10**5), ("adam", 30, 10**5), ("spsa", 60, 10**4)],
)
def test_training_under_shots_nears_the_teacher(optimizer, iterations, shots):
    teacher, _, runs, _ = orbits()
    student, y = teacher.replace(angles=[-0.2, 0.15]), runs[0][:9]
    options = {"learn": "angles", "start": "given", "iterations": iterations, "shots": shots}
    fit = train(student, y, optimizer=optimizer, **options)
    before, after = (np.mean((m.run(steps=8).values - y) ** 2) for m in (student, fit.model))
    assert after < before / 30 and fit.loss != pytest.approx(after, rel=1e-3)


def test_an_exact_device_takes_the_engines_steps_for_each_start_and_trajectory():
    runs, noise = (
        [y[:n] for y, n in zip(orbits()[2], (6, 4), strict=False)],
        Noise(depolarizing=0.05),
    )
    options = {"optimizer": "adam", "iterations": 2, "starts": 2, "start": "random", "segments": []}
    options["loss"] = lambda values, y: np.mean((values - y) ** 4)
    exact = train(QDE(ansatz="ry"), runs, noise=noise, **options)
    measured = train(QDE(ansatz="ry"), runs, device=noise, **options)
    for one, other in zip(exact.trials, measured.trials, strict=True):
        assert one.history == pytest.approx(other.history, abs=1e-9)
        assert one.states == pytest.approx(other.states, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": [COSINE, COSINE], "inputs": COSINE}, "list of as many"),
        ({"y": [COSINE, COSINE], "inputs": [COSINE, None]}, "same columns"),
        ({"y": [COSINE, [0.1, np.inf]]}, "trajectory 1: .*infinite"),
        ({"y": [[0.1, 0.2]] * 9}, "column"),
        ({"loss": "mae"}, "function"),
        ({"loss": lambda values, y: values - y}, "one number"),
        ({"loss": lambda v, y: np.mean(v - y), "y": [0, np.nan, 0.1]}, "nanmean"),
        ({"first_angles": -1}, "standard deviation"),
        ({"first_angles": 0.1, "start": "given"}, "random starts"),
        ({"first_angles": lambda rng, shape: np.ones(99)}, "shape"),
        ({"iteration": 5}, "no argument 'iteration'"),
        ({"shots": 100, "optimizer": "bfgs"}, "spsa"),
        ({"shots": 100, "segments": [1]}, "one stage"),
        ({"shots": 100, "mitigate": True}, "fine_tune"),
        ({"shots": 100, "budget": 10}, "budget"),
        ({"device": "wukong-sim", "noise": Noise(depolarizing=0.1)}, "not both"),
    ],
)
def test_bad_input_to_the_workbench(options, message):
    with pytest.raises(QdecastError, match=message):
        train(**{"model": QDE(), "y": COSINE, **options})


def test_a_spectral_start_with_a_spare_qubit_keeps_the_phase():
    y = 0.4 * np.cos(0.3 * np.arange(500))
    fit = train(QDE(memory=2, layers=3), y, start="spectrum", starts=1, iterations=1)
    assert fit.history[0] < 0.1 * y.var()


@pytest.mark.parametrize(
    ("options", "noise"),
    [
        ({"encoding": "zz", "reupload": True, "observables": ["ZI", "XZ", "YY"]}, None),
        ({"memory": 0, "delays": [1]}, Noise(gate_depolarizing=0.02, phase_damping=0.1)),
        ({"observables": ["XY"], "ansatz": "tiea"}, Noise(gate_depolarizing=0.02)),
    ],
)
def test_parameter_shift_gives_the_gradient_of_any_architecture(options, noise):
    model, y = QDE(layers=2, **options), COSINE[:4]
    _, gradient = model.loss_and_gradient(model.parameters, y, noise=noise)
    assert shift_gradient(model, y, noise).gradient == pytest.approx(gradient, abs=1e-10)
