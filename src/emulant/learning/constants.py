"""The tuned constants of active learning, each with its reason.

They were chosen on the test functions of Ellis et al. and of Yu et al. (2012).
"""

CHECKS = 10  # fresh runs, at least, that test a tolerance
# The stated error is a typical one. The true error is this much larger about one time in twenty.
MARGIN = 1.5
JACKKNIFE_PATIENCE = 5  # steps in a row within its thresholds: Ellis et al.'s own
# The jack-knife's thresholds bound the worst error, which is a few times the typical one.
WORST_TO_TYPICAL = 4
# Runs that have varied by fewer thresholds than this may have missed the feature altogether...
SEEN_THRESHOLDS = 8
FLAT_RUNS_PER_INPUT = 30  # ...until there are this many.

LOCAL_SHARE = 0.85  # of the weight on nearby errors; the rest keeps quiet areas from being ignored
LEAVE_ONE_OUT_SHARE = 0.5  # Leaving a run out doubles the gap round it, and overstates the error.
SHORTLIST, REFERENCE = 1_500, 600  # A block of this size is formed for each output, at each step.
REPLICATE_BONUS = 1.02  # A replicate adds no cost to fitting and shows the noise, so it wins ties.
RISKY = 0.3  # A failed run teaches an emulator nothing, so candidates keep well clear of failure.
MAX_LISTED = 200_000  # A discrete space with up to this many points is searched whole.
# So many points, and noise of this share of the variance, make a repeat worth a run.
SHOWS_NOISE, NOISY = 12, 0.01
PAIRS = 24  # repeated points, which give the sd of normal noise to about 15%
MOST_REPEATS = 5  # that agree, after which an output is taken to have no noise
