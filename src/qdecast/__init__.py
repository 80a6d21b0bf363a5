"""Long-horizon time-series forecasting with shallow quantum circuits."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qdecast._version import __version__
from qdecast.errors import QdecastError, QdecastWarning

if TYPE_CHECKING:
    from qdecast.circuits.noise import Noise
    from qdecast.forecaster import Forecaster, load
    from qdecast.model.qde import QDE
    from qdecast.tables.reading import read_table
    from qdecast.training.fitting import train

__all__ = [
    "QDE",
    "Forecaster",
    "Noise",
    "QdecastError",
    "QdecastWarning",
    "__version__",
    "load",
    "read_table",
    "train",
]

# Imported on first use, so that `qdecast --help` waits for neither pandas nor Numba.
_HOMES = {
    "Forecaster": "forecaster",
    "Noise": "circuits.noise",
    "QDE": "model.qde",
    "load": "forecaster",
    "read_table": "tables.reading",
    "train": "training.fitting",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'qdecast' has no attribute {name!r}")
        return getattr(import_module(f"qdecast.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
