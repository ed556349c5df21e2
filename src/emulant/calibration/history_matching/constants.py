"""The tuned constants of history matching, each with its reason.

They were chosen together, on SEIRS, the influenza demo and the HIV stand-in.
"""

# Waves.
MAX_WAVES = 20  # Unattended waves must end. `waves` can ask for more.
MOST_TRIES = 4  # confirming batches, after which only a stated budget goes on trying for a verdict
FEWEST_TO_LEARN = 4  # One more than an emulator needs, so that it can be cross-validated.
GOOD_YIELD = 0.9  # Once this much of the region should match, more waves gain little...
# ...if Σ(emulator sd / match sd)² also widens no posterior sd by over 2%.
NEGLIGIBLE_VARIANCE_RATIO = 0.04
# Two waves that keep this share of the volume, and raise the yield by less than this, have stalled.
STALLED_VOLUME, STALLED_YIELD = 0.8, 0.04
POOL = 4  # candidates for each run. Spread among so many, runs err a tenth less than random ones.
HALF_TO_CORE = 5  # With so many parameters, up to half of a batch goes to the core.

# Looking further, when the region is empty.
LOOK_ELSEWHERE = 150  # points. In two or three dimensions they reach the flank of a narrow hill.
NEWS = 1.4  # It goes on while the best miss shrinks, or the worst surprise grows, by this factor.
SUSPECTS = 20  # the most strained targets, among which a conflict is sought

# The budget.
SMOOTH_WAVES, NOISY_WAVES = 6, 8  # Each wave narrows the next, but must have enough to learn from.
DOZENS = (12, 36)  # of inputs. At the second, four waves end as well as six, and sooner.
RESERVE, FEWEST_CONFIRMING = 20, 5  # A twentieth is kept to confirm: those runs teach nothing.

# Outputs emulated together: beyond these, separate emulators are slow and miss the correlations.
MANY_TIMES, MANY_TARGETS = 40, 150
KEPT_HELD_OUT = 0.99  # of held-out runs keep their own point; earlier cuts lose a little too
COUNT_SCATTER = 0.4  # the least sd of a count, so that one case where none was seen is no miss
NEIGHBOURS = 30  # runs that lend a point their residuals

# Aiming runs at the posterior.
AIM_POWER = 0.5  # on the likelihood: the runs are then half as wide again as the posterior
STRAYS = 0.03  # of the draws, which are left out, as they would make its edge erratic
FOUND_YIELD = 0.5  # The waves have found the posterior once this much of the region should match.
SETTLED_MOVE = 0.25  # in sds, and just above the draws' noise

# The likelihood under a joint emulator.
OUTSKIRTS = 4.0  # Runs say nothing of ground this many nats beyond their bulk: about one more sd.
ROUGH_VARIANCE_RATIO = 2.0  # Beyond this a posterior is more the emulator's than the data's.
LOCAL_GAIN = 1.4  # Fewer runs flatter their own errors, so must halve them to be preferred.
EXPANSION_STEP = 0.25  # of finite differences in the scores, which are in sds of the data

# The verdict.
MOST_LOST = 0.1  # of the true matches, at the top of its interval
HELD_OUT = 100  # A hundred runs measure coverage to about 2%.

# Replicates.
FIRST_REPLICATES = 4  # The fewest that can show two modes.
MAX_REPLICATES = 64  # A mean is then sure to an eighth of the scatter.
MEAN_PRECISION = 0.003  # A mean's variance as a share of a match's: a twentieth of its sd.
NETWORK_INPUTS = 10  # With no more, a process has runs enough.
REPEATS = 0.15  # of a noisy wave's runs, at least, by which the emulators' error is told from noise
CONFIRMING_REPLICATES = 8  # at most, within a budget

# Training sets. Time grows with the cube of the points, and far runs bend a stationary process.
TRAINING_PER_INPUT, MIN_TRAINING = 30, 240
MAX_TRAINING, WITH_EARLIER = 1_200, 2_000  # of a wave's own points, and with those of earlier waves
WILD = 4.0  # An old run that misses by this many times the new ones would set the length scales.
NEGLIGIBLE_ERROR = 0.1  # over all targets, in sds: half of what lets the waves stop
COVERED = 0.9  # Runs that span less of some range have not shown what lies beyond them.
FAR_WEIGHT = 0.3  # In choosing an emulator, the worse half of the runs counts for this much.

# Devices that loosen a cut. benchmarks/devices.py measures the chief of them.
MANY_FACES = 20  # Each target's losses add up, so with more the exponent falls towards 1.
GUARD_FACTOR = 1.5  # An earlier cut rules out only beyond this multiple of the cutoff.
MAX_DOUBLINGS = 12  # of a variance, to keep known matches: the sd may grow 64-fold

# Two modes.
MODE_GAP = 9.0  # times the sds of its sides: four normal draws show this one time in twenty

OTHER_MODE = 0.97  # An area is cut only if the data's mode almost never occurs there.
OTHER_LEVEL = 0.998  # The same for single runs, where the data may be in any of several levels.
LEVEL_FACTOR, FEW_COUNTS = 5.0, 4.0  # Totals this far apart differ in kind, unless they are so few.

# Sampling the region.
FEW_INPUTS = 12  # With more, variances are smoothed, and searches and posteriors go by gradients.
NEAR_POINTS = 15  # from which scouts start
NEAR_LIMIT = 0.8  # of the cutoff
LAYERS = 8  # of the margin's width, beyond which no match is expected
PROBE = 500  # points that stand for a region or a posterior. They give a share to about 2%.
NEAR_MISS = 1.1  # A least implausibility under this multiple of the cutoff proves nothing.
