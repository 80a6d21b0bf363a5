"""A model's dynamics, cost and trainability, and the paper's theory as functions."""

from qdecast.analysis.capacity import memory_capacity, processing_capacity
from qdecast.analysis.chaos import lyapunov_spectrum, valid_time
from qdecast.analysis.dynamics import FixedPoint, fixed_points, jacobian, next_state
from qdecast.analysis.plateaus import Variances, decay_rate, variances
from qdecast.analysis.resources import Resources, resources
from qdecast.analysis.spiral import LinearFit, linear_fit
from qdecast.analysis.universality import approximate, error_bound, oscillator, step_error

__all__ = [
    "FixedPoint",
    "LinearFit",
    "Resources",
    "Variances",
    "approximate",
    "decay_rate",
    "error_bound",
    "fixed_points",
    "jacobian",
    "linear_fit",
    "lyapunov_spectrum",
    "memory_capacity",
    "next_state",
    "oscillator",
    "processing_capacity",
    "resources",
    "step_error",
    "valid_time",
    "variances",
]
