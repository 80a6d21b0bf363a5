"""`train`: many starts, each through segments that grow, and the best of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from qdecast.arrays import Floats, Ints
from qdecast.circuits.noise import Noise
from qdecast.engine.recurrence import Rows
from qdecast.errors import QdecastError
from qdecast.model.checks import Mode, as_inputs, as_targets, one_of, segment_for, whole_number
from qdecast.model.qde import QDE, parameter_indices
from qdecast.parallel import parallel_map
from qdecast.progress import track
from qdecast.training import adam, bfgs, levenberg
from qdecast.training import starts as starting
from qdecast.training.objective import Objective

OPTIMIZERS = {"lm": levenberg.minimise, "adam": adam.minimise, "bfgs": bfgs.minimise}
LEARNABLE = ("angles", "states", "lecl", "readout")

_STARTS_A_BATCH = 4
_BATCH_BYTES = 256 << 20
_MAX_JACOBIAN_BYTES = 4 << 30
_UNCORRECTED = 0


@dataclass(frozen=True)
class Training:
    """The outcome of `train`: its best start, and all of them in `trials`."""

    model: QDE
    """The trained model, with its states at row 0 of y."""
    loss: float
    """Its mean squared error on y."""
    history: Floats = field(repr=False)
    """The loss at each iteration, through all segment lengths in turn."""
    converged: bool
    """Whether the loss stopped falling. If not, raise `iterations`. A poor `loss` that has
    converged is a local minimum: raise `starts`."""
    trials: tuple[Training, ...] = field(default=(), repr=False)


def train(
    model: QDE,
    y: ArrayLike,
    *,
    inputs: ArrayLike | None = None,
    mode: Mode = "free",
    learn: Sequence[str] = LEARNABLE,
    optimizer: Literal["lm", "adam", "bfgs"] = "lm",
    start: Literal["auto", "spectrum", "random", "given"] = "auto",
    starts: int = 8,
    segments: Sequence[int] | None = None,
    iterations: int = 200,
    learning_rate: float = 0.02,
    noise: Noise | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
) -> Training:
    """Fit a copy of `model` to y. The same seed gives the same result on any number of workers.

    Args:
        model: The architecture, and the values of whatever is not learnt.
        y: A row for each time, NaN at gaps. It is not scaled for you: keep it near ±0.5.
        inputs: Driven inputs, as in `QDE.run`.
        mode: "free" fits one unbroken run; "one-step" feeds the truth back at every row.
        learn: Any of "angles", "states", "lecl" (matrix, offset) and "readout" (with the bias).
        optimizer: "lm" is Gauss-Newton with Levenberg-Marquardt damping.
        start: "spectrum" tunes each channel to a line of y (for "ry" and "hea" with one data
            qubit). "given" makes one start, from the model as it is. "auto" takes half of its
            starts from the spectrum where it can, and the rest at random.
        starts: How many starts to train, side by side.
        segments: Lengths of the stages before the last: in each, the truth is fed back only at
            that interval. By default a free fit from a random start uses 1, 5, 25 and so on.
        iterations: The most that each stage may take.
        learning_rate: For "adam".
        noise: Train under these errors, simulated exactly.
        seed: Seeds the starts.
        n_jobs: Processes to spread the starts over; -1 for all cores.

    >>> y = 0.5 * np.cos(0.04 * np.pi * np.arange(100))
    >>> train(QDE(ansatz="ry"), y, start="spectrum", starts=1).loss < 1e-8
    True
    """
    one_of("optimizer", optimizer, OPTIMIZERS)
    one_of("start", start, ("auto", "spectrum", "random", "given"))
    whole_number("iterations", iterations, 1, 10**8)
    if not 0 < learning_rate < np.inf:
        raise QdecastError(f"learning_rate must be positive, not {learning_rate!r}.")
    learn = (learn,) if isinstance(learn, str) else tuple(learn)
    targets = as_targets(y, model.data)
    if np.isnan(targets[1:]).all():
        raise QdecastError("y needs at least one observed value after its first row.")
    driven = as_inputs(inputs, len(targets), model.qubits)
    last = 1 if segment_for(mode, _UNCORRECTED) else _UNCORRECTED
    rows, free = Rows(targets[None], driven[None], last), free_parameters(model, learn)
    size = _batch_size(model, len(targets), len(free), optimizer)

    work = []
    for kind, models in _starting_models(model, rows, learn, start, starts, seed).items():
        grows = kind == "random" and mode == "free" and inputs is None
        lengths = _growing(len(targets) if grows else 0) if segments is None else segments
        stages = [*(whole_number("segments", s, 1, 10**9) for s in lengths), last]
        work += [(models[i : i + size], stages) for i in range(0, len(models), size)]
    descend = partial(_descend, rows, free, noise, optimizer, iterations, learning_rate)
    trials = [trial for batch in parallel_map(descend, work, n_jobs, "Training") for trial in batch]
    return replace(min(trials, key=lambda trial: trial.loss), trials=tuple(trials))


def free_parameters(model: QDE, learn: Sequence[str]) -> Ints:
    """Where the learnt groups lie in the flat vector."""
    where = parameter_indices(model)
    groups = {
        "angles": [where["angles"]],
        "states": [where["states"]],
        "lecl": [where["matrix"], where["offset"]],
        # Only the sum of the biases matters.
        "readout": [where["readout"], where["bias"][0]],
    }
    for name in learn or [""]:
        one_of("Each item of learn", name, LEARNABLE)
    return np.unique(np.concatenate([part.ravel() for name in learn for part in groups[name]]))


def _starting_models(
    model: QDE, rows: Rows, learn: Sequence[str], start: str, starts: int, seed: int
) -> dict[str, list[QDE]]:
    if start == "given":
        return {"given": [model]}
    whole_number("starts", starts, 1, 10**6)
    streams = np.random.default_rng(whole_number("seed", seed, 0, 2**64)).spawn(starts)
    possible = starting.can_start_from_spectrum(model) and not rows.inputs.size
    if start == "spectrum" and not possible:
        raise QdecastError(
            'A start from the spectrum needs the "ry" or "hea" ansatz, a memory qubit, one data '
            'qubit and no inputs. Use start="random".'
        )
    tuned = {"spectrum": starts, "random": 0, "auto": possible * (starts + 1) // 2}[start]
    chosen = {"random": [starting.random_start(model, learn, rng) for rng in streams[tuned:]]}
    if not tuned:
        return chosen
    lines = starting.strongest_lines(rows.targets[0, :, 0], model.channels)
    # The jitter is small enough that the phase stays within a radian over the whole series.
    jitters = 0.3 / rows.targets.shape[1] * (np.arange(tuned) > 0)
    spectral = partial(starting.spectral_start, model, lines, learn)
    return {"spectrum": list(map(spectral, jitters, streams)), **chosen}


def _growing(length: int) -> list[int]:
    return [5**power for power in range(12) if 5**power < length - 1]


def _batch_size(model: QDE, length: int, free: int, optimizer: str) -> int:
    """Set by the problem alone, so that results don't depend on the worker count."""
    slopes = model.qubits * (model.qubits + model.circuit.angle_count) + 3 ** min(model.qubits, 8)
    needed = 8 * (length * (model.channels * slopes + 2 * model.data * free) + 3 * free**2)
    if optimizer == "lm" and needed > _MAX_JACOBIAN_BYTES:
        raise QdecastError(
            f"Gauss-Newton steps for {free:,} parameters over {length:,} rows would take "
            f'{needed >> 30} GB. Use optimizer="bfgs", a smaller model or fewer rows.'
        )
    return int(np.clip(_BATCH_BYTES // needed, 1, _STARTS_A_BATCH))


def _descend(
    rows: Rows,
    free: Ints,
    noise: Noise | None,
    optimizer: str,
    iterations: int,
    learning_rate: float,
    work: tuple[list[QDE], list[int]],
) -> list[Training]:
    models, stages = work
    histories: list[list[float]] = [[] for _ in models]
    for segment in track(stages, "Segment lengths", len(stages)):
        stage = Objective(
            models[0], models[0]._simulator(noise), rows._replace(segment=segment), free
        )
        begin = np.array([model.parameters for model in models])
        descents = OPTIMIZERS[optimizer](stage, begin, iterations, learning_rate)
        models = [models[0].replace(parameters=descent.parameters) for descent in descents]
        if segment:
            # Keep the state that the truth gave row 0, so that a free run starts from it too.
            models = [model.run(rows.targets[0, :1]).end for model in models]
        for history, descent in zip(histories, descents, strict=True):
            history += descent.history
    return [
        Training(model, min(descent.history), np.array(history), descent.status == "converged")
        for model, descent, history in zip(models, descents, histories, strict=True)
    ]
