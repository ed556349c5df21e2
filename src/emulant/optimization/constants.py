"""The tuned constants of optimisation, each with its reason.

They were chosen on the lung stand-in, SEIRS and Branin's function.
"""

LOCAL_FROM = 7  # inputs. With fewer, expected improvement can search the whole box.
LARGE = 30  # inputs. From here on, cheaper choices keep each proposal quick.
MIN_TRAINING, TRAINING_PER_INPUT = 150, 4  # Far runs cost time, and bend a stationary process.
RETUNE_WORK = 20_000  # outputs × points × inputs. Beyond it, tuning waits for a checkpoint.
EXPLORE_EVERY = 6  # Greedy steps converge fastest; one in this many looks elsewhere.
MOVED_INPUTS = 12  # Moving very many at once nearly always harms (Eriksson et al. 2019).
IMPROVEMENT_DRAWS = 24  # antithetic pairs: enough to rank candidates, which is all that is needed

# The trust region's half-width, as a share of the ranges, after Eriksson et al. (2019).
RADIUS, MAX_RADIUS, GROWTH = 0.4, 0.8, 1.5
MIN_RADIUS, MIN_NOISY_RADIUS = 0.002, 0.05  # It restarts below these; noise hides smaller steps.

RESERVE = 7  # With noise, one run in this many replicates the leaders, so that luck does not win.
TIED_REPEATS = 4  # to find noise in a count. Two runs of one often agree, and five seldom do.
LIKELY = 0.5  # A point meets a noisy condition if it is more likely to than not.
SAFE = 0.95  # A point with this chance is run at the end, in case the leader fails them.
POSSIBLE = 0.01  # One with this chance may yet be the optimum. At 5%, one bound in ten was wrong.
# Under noisy conditions, one run in so many takes them to be rough, or goes to the largest gap.
DOUBT_EVERY, CHALLENGE_EVERY = 2, 4
SHORTFALL = 0.15  # of the objective. If the optimum may be so much better, the user is warned.
PENALTY = 1e4  # A value this many times any other is no measurement, and would flatten an emulator.
DISTANT = 0.25  # An alternative differs from the best by this share of some range.

# Descents, for fits to many values.
MANY_TERMS = 20  # With more, an emulator for each costs more time than it saves in runs.
PATIENCE, CREEPING = 4, 0.05  # runs beyond one for each input, and the gain that a poor fit needs
FRESH = 0.2  # A new start is this far from the runs of every earlier descent.
