"""Long-horizon time-series forecasting with shallow quantum circuits."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qdecast._version import __version__
from qdecast.errors import QdecastError, QdecastWarning

if TYPE_CHECKING:
    from qdecast.circuits.noise import Noise
    from qdecast.forecaster import Forecaster, load
    from qdecast.forecasting.backtesting import Backtest
    from qdecast.forecasting.predicting import ForecastDistribution
    from qdecast.model.coupled import CoupledQDE
    from qdecast.model.qde import QDE, Run
    from qdecast.outputs import locked
    from qdecast.reading.read import read_series, read_table
    from qdecast.training.curriculum import Progress, Training
    from qdecast.training.fine_tuning import fine_tune
    from qdecast.training.fitting import train
    from qdecast.training.parameter_shift import shift_gradient

__all__ = [  # noqa: RUF022  (in the order of the reference)
    "read_table",
    "read_series",
    "Forecaster",
    "ForecastDistribution",
    "load",
    "locked",
    "Backtest",
    "QDE",
    "CoupledQDE",
    "Run",
    "Noise",
    "train",
    "Training",
    "Progress",
    "shift_gradient",
    "fine_tune",
    "QdecastError",
    "QdecastWarning",
    "__version__",
]

# Imported on first use, so that `qdecast --help` waits for neither pandas nor Numba.
_HOMES = {
    "Backtest": "forecasting.backtesting",
    "CoupledQDE": "model.coupled",
    "ForecastDistribution": "forecasting.predicting",
    "Forecaster": "forecaster",
    "Noise": "circuits.noise",
    "Progress": "training.curriculum",
    "QDE": "model.qde",
    "Run": "model.qde",
    "Training": "training.curriculum",
    "fine_tune": "training.fine_tuning",
    "load": "forecaster",
    "locked": "outputs",
    "read_series": "reading.read",
    "read_table": "reading.read",
    "shift_gradient": "training.parameter_shift",
    "train": "training.fitting",
}
_MODULES = ("analysis", "baselines", "cluster", "devices", "experiments", "jax", "signals", "torch")

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return import_module(f"qdecast.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'qdecast' has no attribute {name!r}")
        return getattr(import_module(f"qdecast.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
