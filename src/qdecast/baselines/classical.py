"""Classical reservoir computers, which can be held to a number of trained parameters."""

from __future__ import annotations

from itertools import combinations_with_replacement, count, islice
from math import comb

import numpy as np

from qdecast.arrays import Floats
from qdecast.baselines.base import Baseline, check_not_negative, features_within
from qdecast.errors import QdecastError
from qdecast.model.checks import finite, whole_number

_MAX_FEATURES = 10_000
_NEURONS, _DEGREE = 100, 2


class ESN(Baseline):
    """Leaky echo state networks (Jaeger, 2001), read out from the neurons and what they are fed.

    A step is x ← (1 − leak)·x + leak·tanh(links @ x + feed @ u + bias). In u, each column of y and
    of the inputs is scaled so that its training rows span ±1.

    Args:
        neurons: By default 100.
        parameters: In place of `neurons`: the most trained weights, as `weights[0].size` counts.
        radius: The spectral radius of the links, which are dense and normal.
        leak: Above 0 and at most 1. A lower one suits a slower series.
        input_scale: The bound of the feed's uniform weights.
        bias_scale: The same for the bias.
        washout: First rows, which only warm the network. By default a fifth, up to 100.
        ridge: Penalty on the weights, added to the mean squared error on that scale.
        reservoirs: How many to draw and run side by side.
        seed: Seeds the draws.
        feedback: Feed y back. Without it only the inputs drive the network, as in NARMA.

    Attributes:
        weights: After `fit`, (reservoirs, neurons + columns fed + 1, variables).
        loss: After `fit`, each network's mean squared one-step error on the training rows.
        links, feed, bias: After `fit`, the fixed weights of each network.

    >>> y = np.cos(0.04 * np.pi * np.arange(300))
    >>> esn = ESN(parameters=26).fit(y[:275])
    >>> esn.weights.shape, bool(abs(esn.forecast(25) - y[275:]).max() < 0.01)
    ((1, 26), True)
    """

    def __init__(
        self,
        neurons: int | None = None,
        *,
        parameters: int | None = None,
        radius: float = 0.8,
        leak: float = 1.0,
        input_scale: float = 1.0,
        bias_scale: float = 1.0,
        washout: int | None = None,
        ridge: float = 1e-10,
        reservoirs: int = 1,
        seed: int = 0,
        feedback: bool = True,
    ) -> None:
        super().__init__(washout, ridge, feedback, reservoirs)
        self._neurons, self._parameters = _size("neurons", neurons, _NEURONS, parameters)
        check_not_negative(radius=radius, input_scale=input_scale, bias_scale=bias_scale)
        if not 0 < finite("leak", leak, ()) <= 1:
            raise QdecastError(f"leak must be above 0 and at most 1, not {leak!r}.")
        self._radius, self._leak, self._scales = radius, leak, (input_scale, bias_scale)
        self._seed = whole_number("seed", seed, 0, 2**64)

    def _build(self, fed: int, variables: int) -> tuple[Floats, int]:
        size = self._neurons
        if self._parameters:
            size = features_within(self._parameters, variables, fed + 1) - fed
        self._check_size(3 * size**2)
        streams = np.random.default_rng(self._seed).spawn(self._count)
        links = np.array([rng.standard_normal((size, size)) for rng in streams])
        self.links = self._radius * links / abs(np.linalg.eigvals(links)).max(1)[:, None, None]
        self.bias = self._scales[1] * np.array([rng.uniform(-1, 1, size) for rng in streams])
        self.feed = self._scales[0] * np.array([rng.uniform(-1, 1, (size, fed)) for rng in streams])
        return np.zeros((self._count, size)), size + fed

    def _step(self, state: Floats, fed: Floats) -> tuple[Floats, Floats]:
        summed = (self.links @ state[..., None] + self.feed @ fed[..., None])[..., 0] + self.bias
        state = state + self._leak * (np.tanh(summed) - state)
        return state, np.hstack([state, fed])


class NVAR(Baseline):
    """A polynomial in delayed rows, or "next generation" reservoir (Gauthier et al., 2021).

    Each column of y and of the inputs is scaled so that its training rows span ±1. Nothing is
    random, so results have one reservoir.

    Args:
        delays: How many rows the polynomial sees.
        degree: By default 2.
        parameters: In place of `degree`: the most trained weights, as `weights[0].size` counts.
            Terms are taken by rising degree, and within a degree the newest rows come first.
        stride: How far apart those rows are.
        washout: First rows, which are not fitted. By default a fifth, up to 100. It should cover
            the delays, since rows before the first count as the middle of the range.
        ridge: Penalty on the weights, added to the mean squared error on that scale.
        feedback: Feed y back. Without it the polynomial sees only the inputs.

    Attributes:
        weights: After `fit`, (1, terms + 1, variables), with the constant last.
        loss: After `fit`, the mean squared one-step error on the training rows, as (1,).

    >>> from qdecast import signals
    >>> x = signals.henon(220)[:, 0]
    >>> bool(abs(NVAR(ridge=0).fit(x[:200]).forecast(20) - x[200:]).max() < 1e-6)
    True
    """

    def __init__(
        self,
        delays: int = 2,
        *,
        degree: int | None = None,
        parameters: int | None = None,
        stride: int = 1,
        washout: int | None = None,
        ridge: float = 1e-10,
        feedback: bool = True,
    ) -> None:
        super().__init__(washout, ridge, feedback, 1)
        self._delays = whole_number("delays", delays, 1, 1000)
        self._stride = whole_number("stride", stride, 1, 1000)
        self._degree, self._parameters = _size("degree", degree, _DEGREE, parameters)

    def _build(self, fed: int, variables: int) -> tuple[Floats, int]:
        taps = self._delays * fed
        size = comb(taps + self._degree, taps) - 1
        if self._parameters:
            size = features_within(self._parameters, variables, 1)
        if size > _MAX_FEATURES:
            raise QdecastError(
                f"This NVAR would have over {_MAX_FEATURES:,} terms. Lower delays or degree."
            )
        # A term is the taps that it multiplies.
        terms = (
            (oldest, *rest)
            for degree in count()
            for oldest in range(taps)
            for rest in combinations_with_replacement(range(oldest + 1), degree)
        )
        chosen = list(islice(terms, size))
        # Lower terms are padded with a tap that holds 1.
        self._factors = np.array(
            [term + (taps,) * (len(chosen[-1]) - len(term)) for term in chosen]
        )
        return np.zeros((1 + (self._delays - 1) * self._stride, fed)), size

    def _step(self, state: Floats, fed: Floats) -> tuple[Floats, Floats]:
        window = np.vstack([fed, state[:-1]])
        return window, np.append(window[:: self._stride], 1)[self._factors].prod(axis=1)[None]


def _size(name: str, value: int | None, default: int, parameters: int | None) -> tuple[int, int]:
    """The size, and the number of parameters that overrules it, or 0."""
    if parameters is None:
        return whole_number(name, default if value is None else value, 1, _MAX_FEATURES), 0
    if value is not None:
        raise QdecastError(f"Give {name} or parameters, not both: each sets the model's size.")
    return default, whole_number("parameters", parameters, 1, _MAX_FEATURES)
