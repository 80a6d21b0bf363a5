"""The tuned numbers of this package, each with its origin.

"Tuning" is on seed 100 of `benchmarks/systems_simulated.py`, and on the training rows of the six
measured systems in docs/systems.md. "By hand" is a choice that was not varied.
"""

# The screen.

FEWEST_ROWS = 400
"""Below this, a channel's 40 or so parameters overfit. By hand."""
FEWEST_FORCED_ROWS = 60
"""So that each block holds a few values."""
SCREEN_LIFETIMES = (1, 3, 9, 27, 81, 243)
"""In rows, of the leaky stores in the screen's linear model."""
SCREEN_LAG = 4
"""The stores must also explain the changes over so many values. Over 1, noise hides slow ones."""
SCREEN_HARMONICS = 8
"""Of each calendar period, so that a store gets no credit for shifting a season's phase."""
MOST_UNEXPLAINED, MEMORY_GAIN = 0.8, 0.92
"""Limits on the ratios of `Screen`. The tuning systems reach 0.56 and 0.85."""
RHYTHM_CYCLES, RHYTHM_GAIN, RHYTHMIC_MEMORY_GAIN = 30, 0.97, 0.65
"""A period seen so often that cuts the error to this share is a rhythm. Loads and prices have one,
and a memory gain of 0.8 or more."""
WHITE = 0.3
"""Errors with less correlation than this from one value to the next are noise. By hand."""
LEAST_ERROR = 0.05
"""In standard deviations. Seasons and effects that come this close are left alone. By hand."""
NEAR_NOISE = 1.3
"""So are those whose error far ahead is within this factor of the noise. By hand."""
MOST_INPUTS = 4
"""Each takes a qubit, and the engine simulates noise on at most 8 qubits."""
INPUT_TOLERANCE = 1.05
"""An input is left out if it raises the screen's held-out error by this factor. By hand."""

# The channels.

MEMORIES = (3, 4)
"""Memory qubits. In tuning each size was the better on some systems, so the starts alternate."""
LAYERS = 2
"""The fewest whose lines of CZs cancel, so that zero angles give a linear model."""
INPUT_REACH = 0.8
"""Where an input's extremes are encoded. The rest is room for new records."""
OUTPUT_REACH, SKEWED_REACH = 0.5, 0.85
"""Where the extremes of y are encoded, which bounds the forecast. A logarithm or a root gets less
room: with as much, a record storm gave three times the true flood."""
INPUT_KNEE = 2.0
"""In standard deviations from its median, where a compressed input starts to flatten."""
FIRST_ANGLES = 0.02
"""The standard deviation of the first angles. At 0.2 a typical start ended 30% worse."""
FIRST_REACH = 0.5
"""The largest size of a state at the start. 0.25 was a little worse in tuning."""
LIFETIMES = (2, 200)
"""In rows, the range from which each store's first lifetime is drawn."""

# Training.

BLOCKS, FOLDS = 15, 5
"""The rows are cut into blocks, and each start is blind to every fifth of them."""
MOST_ROWS = 8000
"""Only the latest rows are trained on."""
ITERATIONS, PATIENCE = 60, 15
"""A start stops after so many iterations, or so many without a better held-out error."""
MOST_STARTS, ROW_BUDGET = 40, 240_000
"""The starts times the rows stay within the budget, which bounds the time of a fit."""
SKEWNESS = 1.0
"""From here on, y is modelled by its root or its logarithm. Tanks have 0.7, and rivers 3."""
NARROW_RANGE = 1.5
"""If the largest value is less than this times the smallest, all scales look alike."""

# The ensemble.

MOST_CHANNELS = 16
"""In tuning, the best third of the starts did as well as all of them."""
WEIGHT_POWER = 2
"""A start weighs its mean squared error to minus this power. 1 and 4 did a little worse."""
STRESS, STRESS_LAPS, STRAY_COST = 0.3, 2, 0.5
"""Inputs never seen are shifted by about so many standard deviations, over so many histories.
Straying on them counts for this share of an error. In tuning, 0.3 and 1 differed by 1%."""
PUSHES = (1.5, 2.5)
"""The factors by which a state is pushed from its mean. Without them a well ran dry for good."""
TRUSTS = (1e-3, 1e-1, 1.0, 10.0, 100.0, 3000.0)
"""The filter settings that are tried, from hardly correcting to following every value."""
REACH = 4.0
"""In errors of a free run, the most that one surprise counts for. As in the structural filter."""
ORIGINS_A_BLOCK = 8
"""Of the held-out forecasts that choose the filter and size the intervals. By hand."""
