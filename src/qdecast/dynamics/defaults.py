"""The tuned numbers of this package, each with its origin.

"Tuning" is on the STANDARD and TUNING systems of `benchmarks/dynamics_systems.py`, and on up to 56
flows from Gilpin's dysts collection.
Errors are in standard deviations of the series.
"""

# The screen.

FEWEST_ROWS = 150
"""Below this the held-out fifth is too short to tell a law from luck."""
FEWEST_MEMORIES = 5
"""An attractor is revisited, so the series must span this many of its correlation times."""
NEW_EXTREMES = 0.05
"""The share of the last rows that may pass the earlier range on either side. An attractor with rare
excursions, such as Sprott's B, sets new records; a trend or a shift moves far more rows."""
SPIKE_RATIO, LARGE_STEP = 2.0, 0.98
"""Lone values are faults if they stand out by this many times both that quantile of the steps and
every other step. No value of a tuning system does."""
SCREEN_ROWS, SCREEN_QUERIES = 1500, 60
"""The screen's library and its test cases. Larger ones cost more and gave the same verdicts."""
SCREEN_MEMORY = 20
"""A finer series is thinned to about this many rows for each correlation time."""
SCREEN_LEADS = (1, 2, 4, 8, 16, 32)
SCREEN_ORDER = 40
"""The autoregression's longest lag, which is exact for up to 20 sinusoids."""
SCREEN_RATIO = 0.55
"""Neighbours must cut the linear error to this share, which parts the tuning systems from seasonal
and random series."""
SEASONLESS_RATIO, SEASONLESS_ROWS, SEASONAL = 0.7, 1000, 0.6
"""This share will do in so many rows, if no long lag has that autocorrelation. It let five more
tuning flows through, and none of 2,400 stretches of real and of ordinary invented series."""
SCREEN_HINT = 0.8
"""Where neighbours reach only this share, a cubic decides. Few seasonal series get that far."""
CUBIC_SHAPES, CUBIC_MEMORIES, CUBIC_FOLDS = 4, 1.5, 5
"""The cubic sees so many principal components of a window that fades over so many correlation
times. It is tested on each of so many parts of the rows in turn."""
CUBIC_RATIO = 0.5
"""It must cut the linear error to this share. It let none of 305 real series through."""
SMOOTH_ORDER, SMOOTH_EXAMPLES = 12, 400
"""The lags and the rows of the test for a smooth law, which is cheap enough to come first."""
SMOOTH_SHARE = 0.8
"""The quantile of the errors that counts. A median would see only the rows in which a series rests,
as solar power does at night."""
SMOOTH_ERROR, SMOOTH_RATIO = 0.06, 0.35
"""A series is smooth below this error of a linear step, and has a law if a cubic cuts that to this
share. Flows that no other test finds gave 0.26 or less, and smooth real series 0.5 or more."""
LEAST_TEST_SPREAD = 0.1
"""Far below the 1 of typical test cases, and above the 0 of those that miss every event."""
LINK_RATIO = 0.8
"""The same for telling one variable from another. Independent variables give 1 or more."""
NEGLIGIBLE_ERROR = 1e-3
"""A linear model that is this close leaves nothing worth a search."""

# The bank.

FEATURES = 300
"""Feature qubits while searching. The readout's cost grows as their square."""
WIDE_FEATURES = 600
"""The best design is also tried with this many, which helps most where variables are unseen."""
FINAL_FEATURES = 2400
"""The chosen parts share up to so many in the end. Widening them lasted 8% longer in tuning."""
QUBITS, LAYERS = 4, 3
"""Each qubit of a channel raises its features' degree. In tuning 4 beat 3, and 5 added little."""
MOST_VARIABLES = 8
"""Each variable needs a data qubit in every channel, and each qubit doubles the cost."""
HEADROOM = 1.2
"""A delay qubit's range over the history's, so that new extremes are not clipped."""
FADING = 2.0
"""The oldest row of a window counts e⁻² as much as the newest. Best of 0 to 5 in tuning."""
REACH = 0.8
"""Encoded data stay within ±this. At 1 the square root's infinite slope halved valid times."""

# The search.

HELD_OUT, STARTS = 0.2, 12
"""The last share of the rows, which judges candidates, and the free runs made in it."""
MOST_EXAMPLES = 3000
"""Ten for each weight. A longer history is sampled evenly."""
LONGEST_RUN, SHORTEST_RUN = 400, 0.2
"""A judging run goes on until it is lost, the rows end, or it has this many steps. The last one
starts with this share of the longest left."""
THRESHOLDS = (0.1, 0.2, 0.4, 0.8)
"""The errors at which a run counts as lost. Several give a steadier score than the usual 0.4."""
GROWTH = 7.0
"""The error of a run that outlasts the rows is taken to grow by e to this power in the length of
the longest run. That is Lorenz's rate in a history of 2,000 rows."""
LAGS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
STORES = (0.75, 1.5, 3.0)
"""The lifetimes of the leaky stores, in lengths of the window before them."""
STORE_LAGS, STORE_SWING = 16, 0.4
"""The window with which stores are first tried, and their swing over that of its main shape."""
MOST_DELAYS = 64
"""Lags and stores, times variables. That is the coupling's rank, which sets a step's cost."""
AMPLITUDES = (0.1, 0.3, 0.55, REACH, 1.5, 3.0)
"""Small ones act as low polynomials, which suit exact data; large ones are robust. Past 1 the
state is clipped, which gives the kinks that Chua's circuit and the tent map need."""
SHAPES = (4, 6, 8, 12)
"""How many smooth shapes of the window the features see."""
PENALTIES = (1e-12, 1e-10, 1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 3e-3, 1e-2, 3e-2)
FIRST_PENALTY = 1e-3
"""Every new window tries this one, beside the leader's. Long windows need about as much."""
LEAST_PENALTY = 0.01
"""As a share of the error of one step. Smaller penalties change nothing, and stall the search."""
RIDGE_SHARE = 1 / 100
"""The penalty on the weights, over that on the response to jitter. In tuning 1/30 and 1/1000 did
equally well, and 1 lost a third of the valid time."""
EVENED_ROWS = 7
"""The neighbouring errors from which an example's own variance is judged."""
JITTER = (1e-3, 0.1)
"""The range of the nudges off the attractor, whose effect is penalised."""
MOST_NUDGES = 1000
"""The examples that are nudged. They only set a penalty, so a sample will do."""
MOST_DESIGNS = 15
"""Keeps the search to a few seconds."""
WIDENED, RIVALS, MOST_PARTS = 2, 6, 3
"""The designs that are tried again wide, those that may join the final average, and how many do.
An average of three gained 8% in tuning."""
FAIR_SHARE = 0.97
"""A part joins if the average keeps this share of its lifetime. The leader was chosen on these
runs, so they flatter it."""
FALLBACKS, LEAST_KEPT = 7, 0.4
"""The banks that may be tried if the chosen one leaves the attractor in a long run, and the share
of its lifetime that they must keep."""
FIRMER, FIRMNESS = (1e-3, 3e-3, 1e-2, 3e-2), 0.1
"""Their penalties. Their designs are picked by lifetime times their own penalty to this power,
since those that bear a large one are the likeliest to stay."""
STURDY = ((16, REACH, 0.03), (16, 1.5, 0.03), (32, 1.5, 0.1), (32, 3.0, 0.03), (16, REACH, 0.1))
"""The last resorts, as lags, amplitudes and penalties. On hard tuning systems the first stayed
seven times in ten, where a penalty of 0.001 did so once in three."""
STURDY_KEPT = 0.2
"""The share of the lifetime that they must keep. The other choice is a run that blows up."""
NEAR_LIFETIMES = 5
"""A horizon within so many lifetimes needs no fallback, unless its own run blows up. By hand."""
LONG_RUN_PARTS, SHORTEST_PART, LONGEST_PART = 3, 4000, 20_000
"""Each part of that run is as long as the history, within these numbers of steps."""
MOST_STRAYING, FAR_STRAYING = 0.2, 0.6
"""How far a part's mean, spread and speed may differ from the history's, beyond chance, and the
difference from which a run is no use at all."""
WINNING_RATIO = 0.7
"""The share of the structural model's error below which a coupled bank replaces it, if both last
equally long. It grows as the square root of how much longer the bank lasts."""

# Training, for few channels or for a number of shots.

TRAINED_FEATURES, TRAINING_STEPS, TRAINING_VALUES = 64, 40, 1500
"""Sixteen channels of four qubits, and the rows times variables that train them."""
FEW_CHANNELS = 32
"""With room for no more, trained channels are tried too. Beside 75 random ones they gained nothing
in tuning, and took 15 times as long."""
TRAINING_RIDGE = 0.01
"""Without shots, the penalty on the weights in training, as a share of the start's error."""
COPIES = 2
"""Of each trained channel. A copy halves its noise's variance, and costs no training."""
START_SCATTER = 0.07
"""Radians by which the first angles differ, so that the channels can go separate ways."""
SHORTER_WINDOW = 0.8
"""Each delay adds shot noise, so a shorter window is trained if it lasts this share as long."""
RAMP_CHANNELS, RAMP_SPAN = 3, 0.9
"""The channels of ramps for each variable. They cover a little more than the history's range."""
NOISE_DISCOUNT = 100
"""A model's error repeats over several steps while shot noise averages out, so the noise's
variance counts this much less. Lorenz gained up to about this value."""
TRAINED_REACH, STIFFNESS = 0.95, 100
"""Training may widen an encoding to this reach, since a wider swing stands out more from shot
noise. Going beyond it costs as much as a weight of this squared size."""

# The ensemble.

MEMBERS, TRUST_MEMBERS = 100, 25
CHUNK, LONGEST_ENSEMBLE = 200, 4000
"""The ensemble runs a chunk of steps at a time, until it has mixed or reached the longest."""
MIXED = 0.9
"""The share of the attractor's variance at which the ensemble has forgotten its start."""
TRUSTED_SHARE = 0.8
"""A step is trusted while this share of the members, and of the held-out runs, hold."""
TRUSTED_CREDIT = 0.5
"""The share that is trusted of the steps which a run is guessed to last beyond the history's end.
With all of them, forecasts of Lorenz's system fell 7% short."""
MOST_RESIDUALS = 1000
"""The held-out errors that are kept to push the members."""
ANALOGUES = 25
"""The past windows that stand for a state which a long gap has left unknown."""
