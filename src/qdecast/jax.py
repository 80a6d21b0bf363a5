"""A QDE as a JAX function. It needs the `jax` extra."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from qdecast.circuits.noise import Noise
from qdecast.errors import import_extra
from qdecast.model.differentiable import Differentiable
from qdecast.model.qde import QDE

__all__ = ["run"]

_jax: Any = import_extra("jax", "jax")


def run(model: QDE, parameters: Any, inputs: Any, *, noise: Noise | None = None) -> Any:
    """From inputs (batch, rows, inputs) to values (batch, rows, data), as `model.run(inputs=)`.

    It works under `jit`, `vmap` and `grad`, whose exact gradient reaches the parameters and the
    inputs. It has no forward mode and no second derivatives. The engine works in float64 on the
    CPU, and the values are float32 unless `jax_enable_x64` is set.

    Args:
        model: The architecture.
        parameters: In place of `model.parameters`.
        inputs: In [-1, 1]. Row 0 belongs to the first state, so its inputs go unused.
        noise: Simulate these errors, exactly.
    """
    arrays = (_jax.numpy.asarray(array, float) for array in (parameters, inputs))
    return _run(Differentiable(model, noise), *arrays)


@partial(_jax.custom_vjp, nondiff_argnums=(0,))
def _run(function: Differentiable, parameters: Any, inputs: Any) -> Any:
    shape = function.shape(parameters.shape, inputs.shape)
    return _on_engine(lambda *given: [function.values(*given)], [shape], parameters, inputs)[0]


def _forward(function: Differentiable, parameters: Any, inputs: Any) -> tuple[Any, Any]:
    return _run(function, parameters, inputs), (parameters, inputs)


def _backward(function: Differentiable, given: Any, by_values: Any) -> tuple[Any, ...]:
    return tuple(_on_engine(function.pull_back, [one.shape for one in given], *given, by_values))


def _on_engine(compute: Any, shapes: list[tuple[int, ...]], *arrays: Any) -> Any:
    kind = arrays[0].dtype

    def converted(*given: Any) -> list[Any]:
        return [result.astype(kind) for result in compute(*map(np.asarray, given))]

    if not any(isinstance(array, _jax.core.Tracer) for array in arrays):
        # A callback would be compiled anew for each call, and would wrap our errors in JAX's.
        return list(map(_jax.numpy.asarray, converted(*arrays)))
    results = [_jax.ShapeDtypeStruct(shape, kind) for shape in shapes]
    return _jax.pure_callback(converted, results, *arrays, vmap_method="sequential")


_run.defvjp(_forward, _backward)
