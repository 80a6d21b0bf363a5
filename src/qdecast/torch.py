"""A QDE as a PyTorch layer. It needs the `torch` extra."""

from __future__ import annotations

from typing import Any

from qdecast.circuits.noise import Noise
from qdecast.errors import import_extra
from qdecast.model.differentiable import Differentiable
from qdecast.model.qde import QDE, parameter_indices

__all__ = ["QDELayer"]

_torch: Any = import_extra("torch", "torch")


class QDELayer(_torch.nn.Module):  # type: ignore[misc]
    """From inputs (batch, rows, inputs) to values (batch, rows, data), as `model.run(inputs=)`.

    Each group of the model's parameters, such as `angles`, is a float64 parameter of the layer,
    and `requires_grad_(False)` freezes it. Gradients are exact, and reach the inputs too. The
    engine works in float64 on the CPU, and the values take the inputs' type and device.

    Args:
        model: The architecture and the first parameters. It is left as it is.
        noise: Simulate these errors, exactly.
    """

    def __init__(self, model: QDE, noise: Noise | None = None) -> None:
        super().__init__()
        self._function = Differentiable(model, noise)
        self._groups = list(parameter_indices(model))
        for name in self._groups:
            self.register_parameter(name, _torch.nn.Parameter(_torch.tensor(getattr(model, name))))

    def forward(self, inputs: Any) -> Any:
        """Inputs lie in [-1, 1]. Row 0 belongs to the first state, so its inputs go unused."""
        return _Run.apply(self._flat(), _torch.as_tensor(inputs), self._function)

    def to_model(self) -> QDE:
        """A `QDE` with the layer's present parameters, to analyse or to run on a device."""
        return self._function.model.replace(parameters=_array(self._flat()))

    def extra_repr(self) -> str:
        return repr(self._function.model)

    def _flat(self) -> Any:
        return _torch.cat([getattr(self, name).flatten(1) for name in self._groups], 1).flatten()


class _Run(_torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(context: Any, parameters: Any, inputs: Any, function: Differentiable) -> Any:
        context.save_for_backward(parameters, inputs)
        context.function = function
        values = _torch.from_numpy(function.values(_array(parameters), _array(inputs)))
        return values.to(inputs if inputs.is_floating_point() else parameters)

    @staticmethod
    @_torch.autograd.function.once_differentiable  # type: ignore[untyped-decorator]
    def backward(context: Any, by_values: Any) -> tuple[Any, ...]:
        given = context.saved_tensors
        found = context.function.pull_back(*map(_array, (*given, by_values)))
        return *(_torch.from_numpy(f).to(g) for f, g in zip(found, given, strict=True)), None


def _array(tensor: Any) -> Any:
    return tensor.detach().cpu().double().numpy()
