"""Every tuned number of the effects. Each group says where its values come from.

- "compared": a few values were tried on three power markets and two loads, at earlier origins than
  those that docs/accuracy.md reports, and on invented series whose right answer is known.
- "by simulation": set on invented series with no such effect, for few false alarms.
- "by hand": chosen by reasoning and tried on invented series only.
"""

from qdecast.series.spans import DAY

# --- Encoding a number: by hand. ----------------------------------------------------------------

TRAINING_CODE = 0.7
"""The code of the training value that lies farthest from the median."""
WIDEST_CODE = 0.95
"""Values past this code are clipped."""
DRIFT_ROOM = 2.0
"""Room for an input to move on by this many times its drift between the history's halves."""
EDGE_SHARE = 0.02
"""A value is named if it lies outside the training range by this share of that range."""
OUTER_SHARE = 0.5
"""The share of the range, at each end, whose mean slope limits the response beyond it."""
WILD = 10
"""A training value this many central ranges away from the others is a mistake."""
HELD_ERROR = 0.1
"""The last value fills a gap while its squared error is under this share of the variance."""
SPARSE = 0.5
"""If an input lacks more than this share of the rows, they are kept and it has no effect there."""

# --- The terms that are tried: by hand. ---------------------------------------------------------

THRESHOLD_SHARES = (0.02, 0.07, 0.16, 0.3, 0.5, 0.7, 0.84, 0.93, 0.98)
"""The quantiles of a number at which its response may turn a corner."""
LONGEST_DELAY = 7
"""In rows. Each costs a memory qubit."""
LAG_SPANS = (1, 3, 9, 27, 81)
"""In rows: how far back each moving average of an input reaches."""
ROWS_A_TERM = 15
"""The rows that must lie beyond a corner, and the lags that must fit into the history."""
HOUR_HARMONICS = 3
LABELS_WITH_PROFILES = 3
"""So many of a category's commonest labels may differ by hour or weekday."""
YEARS_AHEAD = 50
"""A model keeps the dates of holidays for this long after its history."""
MOST_REGIONS = 2 / 3
"""A national list is said to lack a holiday that more than this share of the regions keep."""

# --- Screening the calendar: by simulation. -----------------------------------------------------

LEAST_SPAN = 168 * DAY
"""Of a history, for any day to have recurred: six short months."""
CONTRAST_REACH = 7
"""A day is held against so many days on each side."""
USUAL_WEEKS = 15
"""And against the same weekday in so many weeks around it."""
BREAK_REACH = (10, 20)
"""A holiday's break may begin so many days before its first day, and end so many after it."""
LARGEST_CONTRAST = 4.0
"""In standard deviations. No one day counts for more."""
CALENDAR_SCORE = 5.0
"""In standard errors: what a rule's days, a break or a week's change of shape must show."""
CALENDAR_CHANCE = 0.025
"""The most that the chance may be of any rule of a kind ranking as far out."""
MOST_RULES = 40
MOST_SEASONS = 4

# --- Hurdles: compared. A lone term that is z standard errors large shrinks by 1 − hurdle / z². --

MAIN_HURDLE = 1.0
"""For a source's plain effect."""
PROFILE_HURDLE = 1.5
"""For its change by hour or weekday."""
SIDE_HURDLE = 4.0
"""For a corner, a moving average, a neighbouring day, or one holiday's own effect."""
SEARCHED_HURDLE = 9.0
"""For one of many that are tried and are seldom real: a delay, a date, a member of the blend."""
RARE_HURDLE = 16.0
"""For a holiday's own effect, if it was seen in `RARE_YEARS` years or fewer."""
RARE_YEARS = 2

# --- The size of the regression: by hand, for speed. --------------------------------------------

STUDIED_YEARS = 3
"""Effects are learnt from the latest so many years, but from a count of rows within these:"""
STUDIED_ROWS = (20_000, 1_000_000)
MOST_ROWS = 30_000
"""Of the regression, after rows have been averaged."""
MOST_COLUMNS = 240
"""Besides each source's plain effect. Of more candidates, the promising ones are taken."""
MOST_CELLS = 12_000_000
FEWEST_ROWS = 8

# --- Whitening: compared. -----------------------------------------------------------------------

FEWEST_SEASONS = 3
"""A season must come round so often to get a mean for each of its rows."""
SEASON_HARMONICS = 4
"""For the other seasons."""
STRONG_CYCLE = 0.05
"""Without a calendar, a cycle with this share of the variance counts as a season."""
FIRST_GAIN = 0.3
"""The share of an error that moves the level, in the filter of the first turn."""
FILTER_ROWS = 2000
"""How far back the filter of the second turn looks."""
CLIPPED_AT = 5
"""It is fitted to values that are held within this many times their mean size."""
DISTURBED_SHARE = 0.5
"""Faults and shifts with a smaller share of the variance are left to the Huber weights."""
LEAD_DAYS = 0.25
"""The regression minimises the errors of forecasts this far ahead, or one row if that is more."""
HUBER = 3.0
"""Errors beyond this many standard deviations count linearly."""
TURNS = 3
"""Of weighing the rows and fitting them."""

# --- Validation: by hand. ------------------------------------------------------------------------

BLOCKS = 16
TERM_BAR = 0.5
"""The gain on held-out blocks, in standard errors, that an input's term needs."""
SOURCE_BAR = 1.5
"""The same for a whole input or calendar."""
SOURCE_PRICE = 8.0
"""For its source to stay, a term must gain so many noise variances, plus twice its hurdle."""
CERTAIN_GAIN = 30
"""A gain on all blocks of so many noise variances counts as `CERTAIN_BONUS` standard errors."""
CERTAIN_BONUS = 2.5
LARGEST_ERROR_SHARE = 0.5
"""The largest share of an effect that its standard error may be."""

# --- Responses that drift: compared. -------------------------------------------------------------

FINE_BLOCKS = 64
HALF_LIVES = (16, 6, 2, 1)
"""In those blocks."""
OLD_SHARE = 0.15
"""However old, the blocks together keep this weight for each block of the half-life."""
DRIFT_ALLOWANCE = 0.02
"""Leaning on recent rows must pass `TERM_BAR`, less this share of the error. So a long history,
which loses little by it, is taken to drift unless it shows otherwise."""
