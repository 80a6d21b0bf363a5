"""The vector-Jacobian product, and the PyTorch layer and the JAX function that are made of it."""

import copy

import numpy as np
import pytest

from qdecast import QDE, CoupledQDE, Noise, QdecastError
from qdecast.model.differentiable import Differentiable

RNG = np.random.default_rng(0)
INPUTS, WEIGHTS = RNG.uniform(-0.8, 0.8, (2, 3, 5, 1))


@pytest.fixture
def model():
    return QDE(channels=2, layers=2, seed=1)


@pytest.mark.parametrize(
    ("model", "noise"),
    [
        (QDE(channels=2, layers=2), Noise(depolarizing=0.1)),
        (CoupledQDE(channels=2, delays=[0, 1], encoding="zz").replace(scatter=0.1), None),
    ],
)
def test_the_product_equals_differences_of_plain_runs(model, noise):
    def loss(parameters, inputs):
        run = model.replace(parameters=parameters).run
        return np.sum(WEIGHTS[..., 0] * [run(inputs=one, noise=noise).values for one in inputs])

    function, point = Differentiable(model, noise), [model.parameters, INPUTS]
    assert np.sum(WEIGHTS * function.values(*point)) == pytest.approx(loss(*point), abs=1e-12)
    for k, gradient in enumerate(function.pull_back(*point, WEIGHTS)):
        step = 1e-6 * np.random.default_rng(k).normal(size=gradient.shape)
        ahead, behind = ([*point[:k], point[k] + s, *point[k + 1 :]] for s in (step, -step))
        assert 2 * np.sum(gradient * step) == pytest.approx(loss(*ahead) - loss(*behind), rel=1e-6)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [(np.zeros(5), "batch, rows"), (np.zeros((1, 5, 3)), "at most 2"), (3 * INPUTS, "tanh")],
)
def test_bad_inputs(model, inputs, message):
    with pytest.raises(QdecastError, match=message):
        Differentiable(model).values(model.parameters, inputs)


def test_the_pytorch_layer(model):
    torch = pytest.importorskip("torch")
    from qdecast.torch import QDELayer

    layer, inputs = copy.deepcopy(QDELayer(model)), torch.tensor(INPUTS, requires_grad=True)
    assert torch.autograd.gradcheck(layer, inputs)
    layer.matrix.requires_grad_(False)
    (layer(inputs) * torch.tensor(WEIGHTS)).sum().backward()
    wanted = Differentiable(model).pull_back(model.parameters, INPUTS, WEIGHTS)[0]
    assert layer.angles.grad.numpy() == pytest.approx(model.replace(parameters=wanted).angles)
    assert layer.matrix.grad is None
    layer.angles.data += 0.1
    single = layer(inputs[0].float()).detach()
    assert single.dtype == torch.float32 and not np.allclose(layer.to_model().angles, model.angles)
    values = layer.to_model().run(inputs=INPUTS[0]).values
    assert single[:, 0].numpy() == pytest.approx(values, abs=1e-6)


def test_the_jax_function(model):
    jax = pytest.importorskip("jax")
    from qdecast.jax import run

    def loss(parameters, inputs):
        return (WEIGHTS * jax.vmap(lambda one: run(model, parameters, one))(inputs)).sum()

    wanted = Differentiable(model).pull_back(model.parameters, INPUTS, WEIGHTS)
    found = jax.jit(jax.grad(loss, (0, 1)))(model.parameters, INPUTS)
    for ours, theirs in zip(wanted, found, strict=True):
        assert np.asarray(theirs) == pytest.approx(ours, abs=1e-5)
    with pytest.raises(QdecastError, match="tanh"):
        run(model, model.parameters, 3 * INPUTS)
