"""Other methods, to compare with."""

from qdecast.baselines.classical import ESN, NVAR
from qdecast.baselines.qrc import QRC

__all__ = ["ESN", "NVAR", "QRC"]
