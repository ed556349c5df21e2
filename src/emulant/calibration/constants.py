"""The tuned constants of history matching, each with its reason.

They were chosen together, on SEIRS, the influenza demo and the HIV stand-in.
"""

# Waves.
POINTS_PER_INPUT, MIN_POINTS, MAX_POINTS = 10, 20, 200  # Loeppky et al.'s ten, within reason.
MAX_WAVES = 20  # Unattended waves must end. `waves` can ask for more.
FEWEST_TO_LEARN = 4  # One more than an emulator needs, so that it can be cross-validated.
GOOD_YIELD = 0.9  # Once this much of the region should match, more waves gain little...
NEGLIGIBLE_BLUR = 0.04  # ...if Σ(emulator sd / match sd)² also widens no posterior sd by over 2%.
# Two waves that keep this share of the volume, and raise the yield by less than this, have stalled.
STALLED_VOLUME, STALLED_YIELD = 0.8, 0.04
RISKY = 0.55  # Runs go just past the edge of the failing area, which is how the edge is learnt.

# Replicates.
FIRST_REPLICATES = 4  # The fewest that can show two modes.
MAX_REPLICATES = 64  # A mean is then sure to an eighth of the scatter.
MEAN_PRECISION = 0.003  # A mean's variance as a share of a match's: a twentieth of its sd.

# Training sets. Time grows with the cube of the points, and far runs bend a stationary process.
TRAINING_PER_INPUT, MIN_TRAINING, MAX_TRAINING = 30, 240, 600
MAX_NOISY_TRAINING = 700  # Noise is averaged away by numbers, more than by nearness.
MAX_NEW_TRAINING = 1_000  # of one wave's own points, as from a large table
WILD = 2.0  # An old run that misses by this many times the new ones would set the length scales.
FAR_WEIGHT = 0.3  # In choosing an emulator, the worse half of the runs counts for this much.

# The seven devices that loosen a cut. inflation.py has all but the exponent and the guards.
# The emulator's sd is added to a match's with this exponent. With Andrianakis et al.'s 2 the edge
# moves out by its square while the emulator errs by its first power, which shaves true matches
# from every face; with 1 the region is needlessly wide.
MARGIN_EXPONENT = 1.35
GUARD_FACTOR = 1.5  # An earlier cut rules out only beyond this multiple of the cutoff.
NEAR_SHARE, NEAR_POINTS = 1 / 3, 15  # The best runs, which show the error near the targets.
TAIL_QUANTILE = 0.97  # This share of those errors must be within three sds.
MAX_EXTRAPOLATION = 3.0  # in sds of the runs; beyond it a cut would rule nothing out anyway
MAX_DOUBT = 3.0  # the most by which a nearly empty cut's sds are multiplied
MAX_DOUBLINGS = 12  # of a variance, to keep known matches: the sd may grow 64-fold
HELD_BACK = 4.0  # An emulator with no skill, whose variance needs this factor, cuts nothing.

# Two modes.
MODE_GAP = 9.0  # times the sds of its sides: four normal draws show this one time in twenty
OTHER_MODE = 0.97  # An area is cut only if the data's mode almost never occurs there.

# Sampling the region.
PARTICLES_PER_INPUT, MIN_PARTICLES, MAX_PARTICLES = 100, 1_600, 4_000  # to fit a full covariance
# Steps at each level, times training points, times outputs: this holds a level's time steady as
# emulators grow. A walk that is too short shows in the volume's error.
WALK_WORK, MIN_STEPS, MAX_STEPS = 150_000, 30, 120
PROBE = 500  # points that estimate the yield, to about 2%
EXPORTED = 1_000  # rows of region.csv and posterior.csv
NEAR_MISS = 1.1  # A least implausibility under this multiple of the cutoff proves nothing.
