"""The paper's experiments. Each module has `Settings`, `DEFAULT`, `FULL` and `run`."""

from qdecast.experiments.running import NAMES, reproduce
from qdecast.experiments.study import Claim, Study

__all__ = ["NAMES", "Claim", "Study", "reproduce"]
