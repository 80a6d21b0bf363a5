"""Other methods, to compare with. All three have the methods that are shown for `ESN`."""

from qdecast.baselines.classical import ESN, NVAR
from qdecast.baselines.qrc import QRC

__all__ = ["ESN", "NVAR", "QRC"]
