"""Other methods, to compare with."""

from qdecast.baselines.qrc import QRC

__all__ = ["QRC"]
