"""Every tuned number of the structural model. `tools/fit_defaults.py` fits or compares them.

Each group says where its values come from:

- "fitted": by that script's `priors`, on M1 and the even-numbered series of M3 and Tourism. They
  are not fitted again for a gain of under half a percent.
- "compared": a few values were tried on those series, and on other origins of the long series than
  docs/accuracy.md reports. The script's `scan` makes such a comparison.
- "by simulation": set by hand on invented series whose right answer is known, as in the tests.
- "by hand": set while looking at the long-horizon suite, and not fitted since.
"""

# --- The textbook candidates: the log priors are fitted, and the rest compared. -----------------
# Variances are shares of that of the series' steps, and lifetimes are in lengths of the history.

# (share of the steps that is a lasting change of level, steps that the rest lasts, log prior)
LEVELS = (
    (0.0, 0.0, -0.7),
    (0.04, 0.0, -0.8),
    (0.35, 0.0, 0.6),
    (0.97, 0.0, 0.9),
    (0.15, 2.0, 0.0),
)
# (variance of the slope, its lifetime, log prior)
TRENDS = (
    (0.0, 0.0, 0.0),
    (0.0005, 64.0, 1.0),
    (0.01, 16.0, 2.8),
    (0.5, 16.0, 0.3),
    (0.3, 1.0, -0.9),
    (3.0, 1.0, -1.9),
    (0.5, 0.125, -0.2),
)
# (variance by which the shape drifts in a cycle, log prior). No season has a log prior of 0.
SEASONS = ((0.0, -0.5), (0.025, 0.2), (0.19, 1.0))
PRIOR_ROWS = 80
"""The priors come from short business series, so they fade in a history longer than this."""
RESTING_LEVELS = ((0.0, 0.0, 0.0), (0.005, 0.0, 0.0), (0.02, 0.0, 0.0))
"""In place of `LEVELS`, for a series that is often zero. Compared on Hyndman's car parts."""
TEXTBOOK_SEASON_ODDS = (3.0, -0.4)
"""The log odds that a season needs where the priors have faded, and where they count in full."""
SEASON_DRIFT_CYCLES = 128.0
LONG_SEASON = 30
"""In steps. A longer season is also tried as a broad shape, and always sought in the spectrum."""
BROAD_SHARES, BROAD_CYCLES = (0.4, 0.1), 5
"""That shape's harmonics, as shares of the series' variance, and its lifetime in cycles. Compared
on every second window of ECDC's influenza counts."""
DRIFT_SHARE = 20.0
"""A slope's variance is a share of the steps' variance plus this times their squared mean."""
LONGEST_TEXTBOOK_SEASON = 60
"""A longer season has too many harmonics to weigh without a look at the spectrum."""
TEXTBOOK_ROWS = 400
"""The latest rows, on which the textbook candidates are screened."""
TEXTBOOK_KEPT = 16
LIKELIHOOD_WEIGHT = 0.5
"""No candidate is the truth, so likelihoods are raised to this power."""

# --- Weighing the candidates: compared. ---------------------------------------------------------

# (share of the history used, share of outliers believed, log prior). The last is the reserve.
WINDOWS = (
    (1.0, 0.0, 0.0),
    (1.0, 1.0, -0.7),
    (0.5, 0.0, 0.0),
    (1 / 16, 1.0, -8.0),
)
OTHER_TREND_LOG_PRIOR = -0.3
"""Of the candidate that has a trend when the slope's test says no, or none when it says yes."""
RECENT_SHARE, RECENT_ROWS, RECENT_LOG_PRIOR = 1 / 12, 300, -2.3
"""The candidate whose variances come from this share of the history, or so many rows if more."""
SPECTRAL_PENALTY = 3.0
"""The log likelihood that candidates read from the spectrum gain by having seen the data."""
CYCLE_PENALTY = 2.0
"""The same, for each frequency that was fitted freely."""
TEST_WEIGHT, LARGEST_TEST_WEIGHT = 0.5, 12.0
"""A weight falls as the past error to this power times √rows, or to the largest power."""
TEST_ORIGINS, TEST_HORIZONS, TEST_REACH = 32, 40, 0.25
"""Forecasts start in the later half of the history, and reach this share of its length ahead."""
NEAR_STEPS = 24
"""If no horizon is given, errors h steps ahead count this over h, and at most in full."""
RUNAWAY_RATIO = 3.0
"""Beyond this many times the best one's error at any horizon, a candidate is penalised in full, so
that a season's upswing is not carried on for a year. 2 cost 4% on M4's weekly series."""
TEST_RECENCY = 3.0
"""An error at the last row weighs exp(this) times one at the first."""
LEAST_WEIGHT = 0.01
SHORT_HISTORY = 150
"""Up to here the spectrum is searched only if the textbook candidates leave a pattern."""
PATTERN_CHANCE = 1e-3

# --- The transform and the trend: compared. -----------------------------------------------------

LOG_PENALTY = 1.0
"""The log likelihood by which the logarithm must win."""
SQRT_PENALTY, SQRT_MARGIN = 4.0, 0.07
"""The same for the square root, in all and for each row. The larger counts."""
FEWEST_RISES, TOTAL_CHANCE = 3, 1e-4
"""A running total has risen so many times, and steps like its own would be this unlikely never to
fall. By simulation."""
TREND_SCORE = 1.6
"""Standard errors from which a slope is taken for a trend, and not a random walk's drift."""
WHITE_SCORE = 1.5
"""A residual is white if its first autocorrelation is under so many standard errors."""
TREND_HISTORIES, DOUBTFUL_TREND_HISTORIES = 30.0, 2.0
"""The lifetime of a slope that passes its test, and of one that fails, in histories."""
SLOPE_DOUBT = 10.0
"""The filter starts from the fitted slope, with this many times its error variance."""
CERTAIN_TREND_SCORE = 12.0
"""Past this many standard errors, the lifetime grows as the square of the score."""
SEASONAL_SLOPE = (0.3, 0.5)
"""In less than a year a slope lasts at most a + b·c histories, where c is the square of its rise
over the variance of all else."""
LARGEST_GROWTH, GROWTH_ROWS, PROVEN_GROWTH = (1.5, 2.5), (50, 90), 4.0
"""On the log scale a trend levels off once it has grown by about exp(this), in a history of so many
rows: a short one is poor evidence of compounding. A long one that has itself grown by exp(g)
multiplies its limit by g², up to the last number."""
LATEST_SHARE = 0.25
"""The share of the history over which the latest growth is measured."""

# --- Intervals: compared. -----------------------------------------------------------------------

PRIOR_ERRORS = 2.0
"""The model's own spread counts as this many independent past errors."""
SELECTION_ROWS = 13.0
"""Past errors flatter a model that was chosen on them: in so few rows, variances double."""
UNSEEN_CHANGE = 1.0
"""The share by which a wandering series' variance grows, from as far ahead as it was tested to one
more length of history."""
LEAST_TAIL = 0.03
QUIETEST_SHARE = 0.03
"""The spread at a season's calmest time is at least this share of the usual one."""
QUANTILE_ROWS = 50
"""From so many errors, their quantile is trusted as much as the normal law."""
SPREAD_CYCLES, SPREAD_BINS, LONG_SPREAD_BINS, SPREAD_CAUTION = 6, 96, 12, 1.5
"""The spread may vary over a season, in up to so many parts, or fewer if it is seen under so many
times. The parts must differ by this many times what chance would give."""
SPREAD_CHANCE = 0.01
"""The level of the test that they do."""

# --- Disturbances: by simulation. ---------------------------------------------------------------

SPIKE_RANGES = 4.0
"""A lone value this many times the central 90% range from its neighbours is a fault."""
SHORTEST_STUCK, STUCK_CHANCE = 6, 1e-4
"""A run of one value is a fault if it is this long, and this unlikely in the whole history."""
MOST_LIKE_RUNS, MOST_DISTURBANCES, FEWEST_SOUND_ROWS = 4, 12, 8
"""More runs of one value than this, or more shifts, are how the series behaves."""
TRIAL_SCORE, SHIFT_SCORE, OUTLIER_SCORE = 4.0, 6.0, 10.0
"""In standard deviations of the other steps: what earns a step a trial fit, what makes a lasting
move of it, and what a move needs if it is undone at once."""
WANDER_SCORE, SMALLEST_MOVE = 5.0, 0.1
"""A move also exceeds so many RMS changes of the level over its span, and this share of the
series' mean deviation."""
SUDDEN_ROWS = 2
"""Steps at most so many rows apart are one move."""
LONGEST_MEMORY = 0.9
"""The largest share of its past that the scan's local level keeps in each row."""
SHIFT_CYCLES, SHIFT_SHARE, FEWEST_SHIFT_ROWS = 3, 1 / 15, 5
"""A shift must last so many of the shortest season, or else this share of the history."""
RETURN_SHARE, LONGEST_OUTAGE = 0.2, 1 / 3
"""A move has returned if it shrinks to this share of itself, within this share of the rows."""
RESET_SHARE = 0.02
"""The largest share of a running total's steps that may be resets."""
BLANK_CHANCE = 0.05
"""Times are blank if scattered gaps would explain under this share of them."""
ERROR_BOUND, BOUND_GROWTH, SCALE_PACE = 4.0, 3.0, 0.05
"""The filter believes errors up to so many standard deviations. The bound grows by a factor
after each row that passes it, and the standard deviation follows the errors at this pace."""
DEPARTURE_LIFETIME = 2.0
"""The doubt about a new move lasts at least this many times its squared age."""
RECENT_ERROR_ROWS, RECENT_ERROR_RATIO = 28, 1.6
"""Errors have grown if, over so many last rows, they are this many times the usual."""
CLOCK_DAYS, CLOCK_CONTRAST = (3, 14), 0.2
"""So many days on each side of a change of the clocks tell which one a series follows. Fewer do
only if one clock leaves under this share of the other's misfit."""

# --- Outliers: by hand. -------------------------------------------------------------------------

LEVEL_SHARE, LEVEL_ROWS = 1 / 12, (9, 2000)
"""Outliers are measured from a running median over this share of the rows, within limits."""
NORMAL_CAP, TIGHTEST_CAP = 3.0, 1.2
"""In robust standard deviations. The heavier the tails, the tighter the cap."""
RESTING_SHARE = 1 / 3
"""A series that spends this share of its rows on its floor has no outliers: the rest are its
sales, its showers or its sunshine."""
HABIT_CYCLES = 5
"""What happens in most of so many neighbouring cycles is no outlier."""

# --- Seasons and cycles in the spectrum: by hand. Distances are in cycles over the history. -----

SEARCH_TAPER, VARIANCE_TAPER = 0.15, 0.1
RESOLUTION, SAME_SINUSOID, FITTED_MARGIN = 0.8, 0.6, 0.7
"""Known frequencies are told apart from the first distance, and free ones from the second.
Within the third, a fit takes the noise with it."""
FINDING_REACH, SIZING_REACH, DRIFT_REACH = 12, 6, 3
"""The bins on each side of a frequency that set its noise floor, for each purpose."""
BIN_WORTH = 0.75
"""Tapered bins overlap, so each is worth less than one observation."""
MOST_HARMONICS, BROAD_HARMONICS, MOST_CYCLES, DAY_SIDEBANDS = 168, 3, 60, 8
SINUSOIDS_A_ROW = 0.3
SEEN_ONCE, SEEN_OFTEN = 0.95, 4.0
"""The cycles of history that a season needs at all, and from which its spectrum is evidence."""
REPEAT_CHANCE = 0.01
"""In between, a random walk must repeat itself as well as the season does less often than this."""
FEWEST_CYCLES, FEWEST_DISCOVERED_CYCLES = 2.5, 2.9
SEASON_LOG_ODDS, CYCLE_LOG_ODDS, DISCOVERY_LOG_ODDS, RESIDUAL_LOG_ODDS = 1.5, 3.6, 8.0, 4.0
"""The evidence that a known season needs; a free cycle, beyond chance's tallest peak; a season
that only the data shows; and an autocorrelated residual."""
TRIAL_SHARES = (0.8, 0.3)
"""The share of that evidence that earns a peak a trial fit, and the same for the tallest peak."""
LEAST_SIGNAL_SHARE, STRONG_SIGNAL_SHARE = 0.4, 0.9
HARMONIC_LEVELS = (0, 1, 3, 10, 40, 300, 1e4, 1e7)
"""The signal-to-noise ratios that a harmonic may have."""
LEVEL_JUMP, RUN_RESTART, RUN_END, FIRST_ABSENT = 1.2, 0.003, 0.5, 0.4
"""The chain that links them: the log cost of each jump in level, the odds that a run of
harmonics starts again, the discount on its ending, and the chance that the first is absent."""
DRIFT_PEAKS = ((2, 10), (5, 100))
"""A peak is a season's drift if it is this near to a harmonic that is this many times as strong,
or this near to any when all together are."""
CLEAR_PEAK = 80
"""Times the floor, from which the second kind of peak counts as a cycle after all."""
IMPOSTOR_CYCLES, IMPOSTOR_CONTRAST, IMPOSTOR_POWER, IMPOSTOR_MOVE = 12, 20, 15, 4
"""In a season seen fewer times than this, a harmonic so many times its neighbours and the floor
is a cycle of its own if, once free, it moves so many standard errors."""
LOCKING_LOSS, LOCKING_CHANCE = 1.1, 0.2
"""Locking may raise the squared error by this factor. A lone cycle locks to a whole period if
chance would put it so near to one less often than this."""
LEADING_SHARE = 0.02
"""A free cycle suggests a season if it has this share of the strongest sinusoid's power."""
REPEAT_CORRELATION, REPEAT_SCORE = 0.2, 5.0
TIMETABLE_LOG_ODDS = 30.0
"""The evidence for a week beside the tides, whose own spectrum is crowded with small peaks."""
LASTING_CYCLE = 300
"""The signal-to-noise ratio from which a free cycle is taken to last."""
SEED_DOUBT = 10
"""The filter starts from the fitted sinusoids, with this many times their error variance."""

# --- The variances of the random terms: by hand. ------------------------------------------------

LIFETIME_RATIO, SHORTEST_LIFETIME = 3.0, 0.7
DRIFT_CYCLES, DRIFT_HISTORIES, DRIFTING_CYCLES = (1, 4, 16, 64), (0.1, 0.5), 3
"""Lifetimes of a season's drift in its own cycles; and of the strongest free cycles' drift."""
STOCHASTIC_CYCLES, STOCHASTIC_BAND = (0.4, 1.5, 5.0), 0.12
"""Lifetimes of a stochastic cycle in its own periods, and the band in which it is sought."""
WHITTLE_UPDATES, SLIGHT_BINS = 50, 0.02
"""Stopping short of the optimum spreads the variance over terms that fit about as well. A term
that explains under so many bins is dropped."""

# --- Series that are a few modes: by simulation. ------------------------------------------------

CLEAR_GAP, NOISY_GAP = 300, 4
"""The fall between singular values that sets signal apart from rounding, and from real noise."""
NOISELESS_SHARE = 1e-3
NOISELESS_WINDOW, NOISELESS_VARIANCE = 24, 1e-4
"""A noiseless series shows no pace of change. Its filter follows new rows over this window, and
expects errors of this variance."""
