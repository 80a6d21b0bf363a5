"""The paper's experiments.

Each is a module with a `Settings` class, its values `DEFAULT` and `FULL`, and
`run(study, settings)`. They are public, and the rest of the module is not.
"""

from qdecast.experiments.running import NAMES, reproduce
from qdecast.experiments.study import Claim, Study

__all__ = ["NAMES", "Claim", "Study", "reproduce"]
