"""`train`: many starts, each through segments that grow, and the best of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from qdecast.arrays import Ints
from qdecast.circuits.noise import Noise
from qdecast.engine.cost import MAX_BYTES, require_memory
from qdecast.engine.recurrence import Rows
from qdecast.errors import QdecastError
from qdecast.model.architecture import first_matrix
from qdecast.model.checks import (
    Mode,
    as_inputs,
    as_targets,
    numbers,
    one_of,
    segment_for,
    whole_number,
)
from qdecast.model.qde import QDE, parameter_indices
from qdecast.parallel import check_jobs
from qdecast.training import gradient_descent, levenberg
from qdecast.training import starts as starting
from qdecast.training.curriculum import (
    Curriculum,
    Minimiser,
    Progress,
    Stage,
    Training,
    at_first_row,
    growing_segments,
    untrained,
    with_injected_noise,
)
from qdecast.training.objective import Loss, Objective

LEARNABLE = ("angles", "states", "lecl", "readout")

# The fewest starts that survive the pruning, and the fewest iterations of an early stage.
_FINALISTS, _BRIEF = 2, 20
# How many starts run side by side, in general and with Adam, and the memory that they may take.
_STARTS_A_BATCH = 4
_GRADIENTS_A_BATCH = 16
_BATCH_BYTES = 256 << 20
# Copies of the parameters. A start keeps its first, latest and best; L-BFGS keeps the most others.
_COPIES_A_START, _OPTIMIZER_COPIES = 3, 32
# The `segment` of rows whose truth is never fed back.
_UNCORRECTED = 0


def train(
    model: QDE,
    y: ArrayLike | Sequence[ArrayLike],
    *,
    inputs: ArrayLike | Sequence[ArrayLike] | None = None,
    mode: Mode = "free",
    learn: Sequence[str] = LEARNABLE,
    optimizer: Literal["lm", "adam", "bfgs", "spsa"] = "lm",
    start: Literal["auto", "spectrum", "random", "given"] = "auto",
    starts: int = 8,
    prune: bool = True,
    segments: Sequence[int] | None = None,
    iterations: int = 200,
    learning_rate: float = 0.02,
    noise: Noise | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    first_angles: starting.FirstAngles = None,
    loss: Loss | None = None,
    callback: Callable[[Progress], Any] | None = None,
    device: Any = None,
    shots: int | None = None,
    **options: Any,
) -> Training:
    """Fit a copy of `model` to y. The same seeds give the same result on any number of workers.

    Args:
        model: The architecture, and the values of whatever is not learnt.
        y: A row for each time, NaN at gaps. It is not scaled for you: keep it near ±0.5.
            Or a list of such trajectories, which share one map and have a first state each.
        inputs: Driven inputs, as in `QDE.run`, or a list with those of each trajectory.
        mode: "free" fits one unbroken run; "one-step" feeds the truth back at every row.
        learn: Any of "angles", "states", "lecl" (matrix, offset) and "readout" (with the bias).
            "gain" is the LECL without its off-diagonal entries: it can undo decay and noise, but
            cannot take over the turning of the state from the gates. The LECL of a `CoupledQDE`
            includes "gather" and "scatter", which can also be named alone.
        optimizer: "lm" is Gauss-Newton with Levenberg-Marquardt damping. "spsa" needs no
            derivatives: it compares two runs in each iteration.
        start: "spectrum" tunes each channel to a sinusoid in y (for "ry" and "hea" with one data
            qubit). "given" makes one start, from the model as it is. "auto" takes half of its
            starts from the spectrum where it can, and the rest at random.
        starts: How many starts to train, side by side.
        prune: Let only the best quarter of the starts, and at least two, go on past the first
            fifth of the iterations. Turn it off to study how the starts differ.
        segments: Lengths of the stages before the last: in each, the truth is fed back only at
            that interval, with 3% noise so that the model learns to recover from errors. By
            default a free fit from a random start uses 1, 3, 9 and so on.
        iterations: The most that the last stage may take. Earlier ones take a tenth, or 20.
        learning_rate: For "adam" and "spsa", which also probes this far.
        noise: Train under these errors, simulated exactly.
        seed: Seeds the starts, together with the model's own seed, and a simulator's shots.
        n_jobs: Processes to spread the starts over; -1 for all cores.
        first_angles: How a random start draws its angles: a standard deviation about 0, or a
            function of a NumPy generator and a shape. By default they are uniform in [0, 2π).
        loss: A function of the values and y, both without row 0, for the last stage to minimise.
            It returns a number, or that and its gradient in the values, which is faster and exact.
            Gauss-Newton needs squares, so "lm" then leaves the last stage to "bfgs".
        callback: Called with a `Progress` after each iteration of each start. If it returns True,
            all training stops. With a callback, the starts run in this process.
        device: Measure every step on this device, as in `Forecaster.predict`. Derivatives then
            come by parameter shift. All the starts share its jobs, in one stage without pruning.
        shots: For each circuit. Without a device they are drawn from the engine, under `noise`.
        options: The device's other options. Nothing is calibrated: for that, use `fine_tune`.

    >>> y = 0.5 * np.cos(0.04 * np.pi * np.arange(100))
    >>> train(QDE(ansatz="ry"), y, start="spectrum", starts=1).loss < 1e-8
    True
    """
    one_of("optimizer", optimizer, ("lm", "adam", "bfgs", "spsa"))
    one_of("start", start, ("auto", "spectrum", "random", "given"))
    whole_number("iterations", iterations, 1, 10**8)
    check_jobs(n_jobs)
    if not 0 < learning_rate < np.inf:
        raise QdecastError(f"learning_rate must be positive, not {learning_rate!r}.")
    for name, function in (("loss", loss), ("callback", callback)):
        if function is not None and not callable(function):
            raise QdecastError(f"{name} must be a function, not {function!r}.")
    learn = (learn,) if isinstance(learn, str) else tuple(learn)
    trajectories = _trajectories(model, y, inputs, 1 if segment_for(mode, 0) else _UNCORRECTED)
    truth = Objective(model, trajectories, free_parameters(model, learn), noise, loss)
    curriculum = Curriculum(truth, _batch_size(truth, optimizer), callback)
    _require_memory(model, 1 if start == "given" else whole_number("starts", starts, 1, 10**6))
    seed = whole_number("seed", seed, 0, 2**64)
    rng = np.random.default_rng(
        np.random.SeedSequence(seed, spawn_key=[model.seed] * bool(model.seed))
    )
    kinds = _first_trials(truth, learn, start, starts, first_angles, rng)
    minimisers: dict[str, Minimiser] = {
        "lm": levenberg.minimise,
        "adam": partial(gradient_descent.adam, rate=learning_rate),
        "bfgs": gradient_descent.bfgs,
        "spsa": partial(gradient_descent.spsa, rate=learning_rate, seed=seed),
    }
    last = Stage(truth, minimisers["bfgs" if loss and optimizer == "lm" else optimizer], iterations)
    if device is None and shots is None:
        if options:
            raise QdecastError(
                f"train has no argument {next(iter(options))!r}, unless it is an option of a "
                "device. Correct it, or give device= or shots= too."
            )
        early = [with_injected_noise(rows, rng) for rows in trajectories]
        warm_up = partial(_early_stages, truth, early, minimisers[optimizer], segments)
        trials = _in_stages(curriculum, kinds, warm_up, last, prune, n_jobs)
    else:
        from qdecast.training.on_device import train_on_device

        if segments is not None and len(segments):
            raise QdecastError("Training on a device has one stage. Leave out segments.")
        given = {"shots": shots, "seed": seed, **options}
        every = {number: trial for kind in kinds.values() for number, trial in kind.items()}
        trials = train_on_device(curriculum, every, last, optimizer, learning_rate, device, given)
    return replace(curriculum.winner(list(trials.values())), trials=tuple(trials.values()))


def _in_stages(
    curriculum: Curriculum,
    kinds: dict[str, dict[int, Training]],
    warm_up: Callable[[str, int], list[Stage]],
    last: Stage,
    prune: bool,
    n_jobs: int | None,
) -> dict[int, Training]:
    count, iterations = sum(map(len, kinds.values())), last.iterations
    finalists = max(_FINALISTS, count // 4) if prune else count
    brief = max(iterations // 10, min(iterations, _BRIEF))
    # All the starts run the last stage for this long, and then only the finalists go on.
    first = replace(last, iterations=min(2 * brief, iterations)) if finalists < count else last
    entries = [(trials, [*warm_up(kind, brief), first]) for kind, trials in kinds.items()]
    trials = curriculum.run(entries, n_jobs)
    if first.iterations < iterations and not curriculum.stopped:
        ranked = sorted(trials, key=lambda number: trials[number].loss)[:finalists]
        chosen = {number: trials[number] for number in ranked if not trials[number].converged}
        rest = replace(last, iterations=iterations - first.iterations)
        trials |= curriculum.run([(chosen, [rest])], n_jobs)
    return trials


def _trajectories(model: QDE, y: Any, inputs: Any, segment: int) -> list[Rows]:
    if not _is_many(y, model.data):
        return [checked_rows(model, y, inputs, segment)]
    inputs = [None] * len(y) if inputs is None else inputs
    if not isinstance(inputs, list | tuple | np.ndarray) or len(inputs) != len(y):
        raise QdecastError(f"y has {len(y)} trajectories, so inputs must be a list of as many.")
    trajectories = []
    for number, pair in enumerate(zip(y, inputs, strict=True)):
        try:
            trajectories.append(checked_rows(model, *pair, segment))
        except QdecastError as error:
            raise QdecastError(f"In trajectory {number}: {error}") from None
    if len({rows.inputs.shape[2] for rows in trajectories}) > 1:
        raise QdecastError("The inputs of all trajectories must have the same columns.")
    return trajectories


def _is_many(y: Any, data: int) -> bool:
    """Whether y lists trajectories, where it might list rows."""
    if not isinstance(y, list | tuple) or not y:
        return isinstance(y, np.ndarray) and y.ndim == 3 and len(y) > 0
    if (shape := numbers("y", y[0]).shape) == () or len(shape) > 1:
        return len(shape) > 1
    # Many short lists are the rows of a table, even if it has the wrong number of columns.
    is_table = isinstance(y[0], list | tuple) and len(y) > shape[0]
    return data == 1 and shape[0] > 1 and not is_table


def checked_rows(model: QDE, y: Any, inputs: Any, segment: int) -> Rows:
    targets = as_targets(y, model.data)
    if np.isnan(targets[1:]).all():
        raise QdecastError("y needs at least one observed value after its first row.")
    return Rows(targets[None], as_inputs(inputs, len(targets), model.qubits)[None], segment)


def free_parameters(model: QDE, learn: Sequence[str]) -> Ints:
    """Where the learnt groups lie in the flat vector."""
    where, moving = parameter_indices(model), slice(len(model.circuit.copies), None)
    offset = where["offset"][:, moving]
    groups = {
        "angles": [where["angles"]],
        "states": [where["states"]],
        "lecl": [where["matrix"][:, moving], offset],
        "gain": [where["matrix"][:, first_matrix(model.circuit) > 0], offset],
        # Only the sum of the biases matters.
        "readout": [where["readout"], where["bias"][0]],
    }
    if model.rank:
        groups |= {"gather": [where["gather"]], "scatter": [where["scatter"]]}
        groups["lecl"] += [where["gather"], where["scatter"]]
    for name in learn or [""]:
        one_of("Each item of learn", name, groups)
    free = np.zeros(len(model.parameters), bool)
    for name in learn:
        for part in groups[name]:
            free[part] = True
    return np.flatnonzero(free)


def _first_trials(
    truth: Objective,
    learn: Sequence[str],
    start: str,
    starts: int,
    first_angles: starting.FirstAngles,
    rng: np.random.Generator,
) -> dict[str, dict[int, Training]]:
    """By the kind of start, and numbered through all kinds."""
    model, targets, streams = (
        truth.model,
        truth.targets,
        rng.spawn(0 if start == "given" else starts),
    )

    def for_each(one: QDE) -> list[QDE]:
        return [at_first_row(one, y) for y in targets] if len(targets) > 1 else [one]

    if first_angles is not None and (start in ("given", "spectrum") or "angles" not in learn):
        raise QdecastError('first_angles is for random starts that learn "angles". Leave it out.')
    if start == "given":
        return {"given": {0: untrained(for_each(model))}}
    possible = starting.can_start_from_spectrum(model) and not truth.trajectories[0].inputs.size
    if start == "spectrum" and not possible:
        raise QdecastError(
            'A start from the spectrum needs the "ry" or "hea" ansatz with the default encoding '
            'and observables, a memory qubit, one data qubit and no inputs. Use start="random".'
        )
    half = (possible and first_angles is None) * (starts + 1) // 2
    tuned, spectral = {"spectrum": starts, "random": 0, "auto": half}[start], {}
    if tuned:
        series = [y[:, 0] for y in targets]
        strongest = max(series, key=lambda y: len(y) * np.nanvar(y))
        sinusoids = starting.strongest_sinusoids(strongest, model.channels)
    for number in range(tuned):
        # The jitter is small enough that the phase stays within a radian over the whole series.
        jitter = 0.3 / max(map(len, series)) * bool(number or model.seed)
        one = starting.spectral_start(model, sinusoids, learn, jitter, streams[number])
        if truth.noise and {"lecl", "gain"}.intersection(learn):
            one = starting.cancelling(one, truth.noise)
        own = len(series) > 1 and "states" in learn
        models = starting.on_each_orbit(one, sinusoids[1], series) if own else for_each(one)
        spectral[number] = untrained(models)
    drawn = partial(starting.random_start, model, learn, first_angles)
    random = {n: untrained(for_each(drawn(streams[n]))) for n in range(tuned, starts)}
    return {"spectrum": spectral, "random": random}


def _early_stages(
    truth: Objective,
    noisy: Sequence[Rows],
    minimise: Minimiser,
    segments: Sequence[int] | None,
    kind: str,
    iterations: int,
) -> list[Stage]:
    if segments is None:
        # Where inputs overwrite every data qubit, feeding the truth back changes nothing.
        undriven = noisy[0].inputs.shape[2] < truth.model.data
        grows = kind == "random" and noisy[0].segment == _UNCORRECTED and undriven
        segments = growing_segments(max(map(len, truth.targets))) if grows else []
    stages = []
    for length in np.ravel(segments):
        segment = whole_number("Each of segments", length, 1, 10**9)
        fed = [rows._replace(segment=segment) for rows in noisy]
        stages.append(Stage(replace(truth, trajectories=fed, loss=None), minimise, iterations))
    return stages


def _require_memory(model: QDE, starts: int) -> None:
    require_memory(
        (_COPIES_A_START * starts + _OPTIMIZER_COPIES) * len(model.parameters),
        f"Training {len(model.parameters):,} parameters from {starts:,} start(s)",
        "Use fewer starts, channels or layers.",
    )


def _batch_size(truth: Objective, optimizer: str) -> int:
    """Set by the problem alone, so that results don't depend on the worker count."""
    model, length, free = truth.model, sum(map(len, truth.targets)), len(truth.free)
    per_step = model.circuit.outputs * (model.qubits + model.circuit.angle_count) + 3 ** min(
        model.qubits, 8
    )
    needed = 8 * (length * (model.channels * per_step + 2 * model.data * free) + 3 * free**2)
    if optimizer == "lm" and needed > MAX_BYTES:
        raise QdecastError(
            f"Gauss-Newton steps for {free:,} parameters over {length:,} rows would take "
            f'{needed >> 30} GB. Use optimizer="bfgs", a smaller model or fewer rows.'
        )
    most = _GRADIENTS_A_BATCH if optimizer in ("adam", "spsa") else _STARTS_A_BATCH
    return int(np.clip(_BATCH_BYTES // needed, 1, most))
