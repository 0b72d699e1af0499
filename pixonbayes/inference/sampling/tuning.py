"""The sampler's constants. They set how fast a chain mixes, and never what it samples.

They were chosen on simulations and on real campaigns, for the least time to convergence.
"""

from math import log

# THE CHAIN
# More walkers would not help: R-hat ≤ 1.01 asks for about a hundred independent draws from each.
WALKERS = 8
# Convergence is first tested after this many steps, and then each time they grow by this factor.
FIRST_CHECK, CHECK_GROWTH = 60, 1.1

# THE WARM-UP, whose phases are set out in warm_up.py
# A line with no echo has a best fit of zero, which the prior all but excludes. Walkers start
# from at least this total response, in the model's units.
LEAST_START = 0.02
# No draw of the posterior lies this far below the walkers' upper quartile of ln L.
STRANDED = 20.0
# The first Gibbs steps. They are repeated, at most so many times in all, if a shift of every line
# gains this much in ln p.
APPROACH_STEPS, MOST_SEARCHES, WORTHWHILE_SHIFT = 5, 4, 4.0
# The steps in each window, and how many autocorrelation times make one the last.
WINDOWS, TIMES_IN_A_WINDOW = (16, 32, 64, 128), 2.5
# Jumps follow this share of the Gibbs steps at least. The share rises by 1 over this range of
# autocorrelation times. Common moves mend only one cause of slowness, so they wait longer.
LEAST_JUMP_RATE, SLOW, SLOW_FOR_SEVERAL = 0.1, (2.0, 5.0), (5.0, 11.0)
# The bounds on the share of surrogate transitions.
SURROGATE_SHARE = 0.1, 0.7
# A step is repeated until that time is no more than this, or up to so many times.
LONGEST_TIME, MOST_REPEATS = 10.0, 3
# The evidence rests on so many of the last steps.
RECENT = 10
# Steps that trust the first surrogate; and corrected ones, with how often those may run.
TRUSTING_STEPS, CORRECTED_STEPS, MOST_REBUILDS = 12, 10, 3
# They end once this share of their proposals is accepted. Below the second, sweeps shorten.
WELL_ACCEPTED, LEAST_ACCEPTED = 0.6, 0.25

# GIBBS STEPS
# The correlation of the continuum's scatter about its mean, from one draw to the next. Nearer to
# −1, the size of that scatter would be renewed too slowly.
OVERRELAXATION = -0.8
# Metropolis steps of θ between rounds. Their size is the parameter's resolution times a factor
# that is even in ln over this range.
NOISE_STEPS, NOISE_STEP_SIZES = 6, (0.0, 2.0)

# COLLAPSED MOVES of a line with no more than this many epochs
MOST_DENSE = 64
# How many shifts are weighed at once, and how many Metropolis steps follow.
CANDIDATE_SHIFTS, COLLAPSED_STEPS = 8, 48
# The share of those that rescale Ψ, and what stands for its resolution in ln.
RESCALING_SHARE, RESCALING_SIZE = 0.35, 0.25

# COMMON MOVES
# The share that are shifts. The sizes are even in ln: in lag steps, and in ln x for the rest.
SHIFT_SHARE, SHIFTS, COMMON_RESCALINGS = 0.6, (log(0.2), log(1.5)), (log(0.02), log(0.2))

# SURROGATE TRANSITIONS, where a chain has no others
# Some have this length. Their share is that of the refusals, within these bounds.
SHORT, SHORT_RATE = 0.05, (0.2, 0.45)

# A SWEEP, of either kind
ROUNDS = 3
# More data hold the image more tightly, and make the continuum's draw dearer. So a round has at
# least one proposal for this many of that draw's products.
PRODUCTS = 8000
# In the evidence's tempering, a stage has this share of a sweep.
STAGE_LENGTH = 0.5
# On the way to the exact likelihood, a stage leaves this share of the particles effective. Its
# moves are dear, and a bridge needs little overlap.
EXACT_SURVIVAL = 0.2

# MOVES OF GATHERED POINTS
# In a round.
POINT_MOVES = 170
# The chances of the proposals, as running sums: of one point, of two, of all, and of the law by
# which they gather. What is left rescales the whole image.
NEW_DEPTH, NEW_POINT = 0.08, 0.2
BALANCED_POINT, PART, RESHARE, RESHARE_WIDTH, RESHARE_PLACE = 0.3, 0.42, 0.54, 0.64, 0.72
REFINE, SLIDE, SWELL = 0.73, 0.76, 0.8
NEW_LAW = 0.96
# A leap takes the whole group anywhere. The share of leaps lies in this range, and rises by the
# second figure times their chance of acceptance.
LEAP_RATE, LEAPS_PER_CHANCE = (0.005, 0.08), 0.5
# The least and the largest steps: of a pair's gap, in the law's scales; of its logit of areas; of
# the centroid, in windows; and of ln scale.
PARTINGS, RESHARINGS, SLIDES, SWELLINGS = (0.1, 3.0), (0.4, 5.0), (0.002, 0.2), (0.05, 1.5)
# The same of the centre alone, in early scales; of the law's ln scales alone; and of ln total.
CENTRE_STEPS, LAW_STEPS, POINT_RESCALINGS = (0.3, 2.0), (0.15, 1.0), (0.005, 2.0)
# A swelling takes the early side if a uniform number is under the first, and the late side if it
# is over the second.
SWELL_EARLY, SWELL_LATE = 0.7, 0.2

# TRANSFERS BETWEEN NODES
# In a round. In a map they are what light a node or put it out, so each node gets the second.
TRANSFERS, TRANSFERS_PER_NODE = 200, 5
# The chances of the proposals, as running sums. What is left rescales the whole image.
NEAR, FAR, REDRAW, EXCHANGE, ADJUST = 0.25, 0.35, 0.55, 0.88, 0.98
# Rescaling takes steps in ln x from this size to e^RESCALINGS times it.
FINEST_RESCALING, RESCALINGS = 0.005, 6.0

# HAMILTONIAN TRAJECTORIES
# Transfers alone cannot stir an image in which more than about this many nodes are bright at once.
MOST_BRIGHT = 30
# Bright nodes diffuse, so a sweep has this many rounds for each unit of sharpness, within bounds.
ROUNDS_PER_SHARPNESS, TRAJECTORY_ROUNDS = 0.2, (2, 16)
# The first leapfrog step; how long a trajectory lasts, and in a map; and its most steps.
STEP_SIZE, DURATION, MAP_DURATION, MAX_LEAPFROGS = 0.2, 34.0, 16.0, 150
# The share of trajectories that the step size is tuned to have accepted.
TARGET_ACCEPTANCE = 0.9
# The unit of brightness is the mean node or, if less, this many times what the data resolve in one.
# A larger one would give a node that is sometimes bright so much mass that it crawls when faint.
UNIT_IN_ERRORS = 1.3
# The mass of a node that the data do not constrain.
LEAST_MASS = 0.3

# THE NOISE'S PARAMETERS, on the surrogate
# A redraw has this many candidates. Their spread is each parameter's resolution times a factor
# that is even in ln over this range.
CANDIDATES, NARROWEST_CLOUD, WIDEST_CLOUD = 8, log(0.5), log(4.0)
# Where there are several groups of parameters, this many are redrawn between rounds.
GROUP_REDRAWS = 2
# A map has this many. Its drift and its nightly error can stand in for each other, and the total
# response follows them along that ridge.
MAP_REDRAWS = 30

# THE SURROGATE
# At how many values of each parameter its shape, and its level, are tabulated.
KNOTS = {
    "inflation": (3, 7),
    "correlation": (5, 7),
    "roughness": (5, 10),
    "timescale": (2, 4),
}
# A map's many bins make its curvature far more sensitive to the noise, and straight lines between
# distant knots would raise false peaks that trap walkers. So its shape is tabulated at these
# offsets from the centre, and held beyond them. Its level has more knots too.
MAP_OFFSETS = {
    "roughness": (-2.4, -1.3, -0.6, 0.0, 0.8),
    "timescale": (-2.0, -0.7, 0.7, 2.0),
    "unevenness": (-2.4, -1.4, -0.8, -0.35, 0.0, 0.4, 1.0),
    "nightly": (-2.0, -0.7, 0.0, 0.7, 1.3, 2.0),
}
MAP_LEVEL_KNOTS = {"timescale": 5, "unevenness": 10, "nightly": 10}
# The logarithms of sizes. A map's centre is at their rms, since a small size has no effect.
SIZES = ("roughness", "unevenness", "nightly")
# A map's modes are turned to suit each parameter of the noise. Only so many of them, those that
# the noise changes most, take part; and every pair of those is turned so many times.
MOST_TURNED, TURNS = 100, 6
# These simply add their effects to those of the others, and get tables of their own.
APART = ("correlation",)
APART_IN_MAPS = ("inflation", "unevenness")
# Splines fill the level's table with this many cells for each one that was computed, and stay
# under its highest computed value plus this.
FILLING, HEADROOM = 4, 5.0
# A mode is dropped if moving a channel's response into it would change χ² by less than this.
NEGLIGIBLE = 1e-3
# Far from the central θ, errors in the tables could raise false peaks. So no image may explain more
# than this share of a large χ², nor the normalisation's slope exceed so many times the central one.
EXPLAINED, STEEPEST = 0.7, 3.0
# The likelihood's skewness grows with the channels that share the continuum. The slope is matched
# over one pair of images for every two channels, up to this many.
MOST_PAIRS = 16
