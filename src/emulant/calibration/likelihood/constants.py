"""The constants of the likelihood method, each with its reason."""

# Searches. Lengths are in the prior's normal scores.
SPAN = 4.0  # scores that count as a parameter's whole range
LIMIT = 5.0  # No search goes further out.
PROBE = 0.15  # the distance at which slopes are taken
# With few parameters searches are cheap, and wrong optima may draw in half of them.
SEARCH_WORK, MOST_SEARCHES, FEWEST_SEARCHES = 48, 8, 3  # The first is searches × parameters.
RIVAL_DEPTHS = 4.0  # below the best fit, within which another optimum is a rival to it
HOP = 0.5  # the sd of a step from one of those to the start of another search
MOST_OPTIMA = 3  # that are hopped from. Along a ridge, every search may end at a place of its own.
SCANNED = 2**17  # points of the prior, where no run has any likelihood

# Rounds of fresh runs.
FEWEST_IN_ROUND = 24  # They measure the emulator's error to about a seventh.
# The searches leave so many, but at most a third of the budget; an eighth until they agree.
RESERVED_ROUNDS = 4
USUAL_PER_INPUT = 40  # runs, after which a job with no budget ends, verified or not

# The emulator. A depth is the fall in log density from a posterior's peak to its last 1%.
FARTHEST = 30.0  # depths below the posterior, beyond which runs are left out
MOST_TRAINING = 1_000  # Time grows with the cube of the runs.

# Hundreds of parameters, where a search would cost more than all the rounds.
INFORMED_PER_INPUT, INFORMED_ROUNDS = 4, 10  # One run a parameter gives slopes, and the rest bends.
MOST_REGRESSED = 2_000  # runs. Time grows with their cube.
WARM_STAGES, WARM_PATHS = 3, 4  # A round's chains start near their target, from Laplace's.
FINAL_CHAINS, MOST_PATHS = 200, 25  # The second is between draws, before mixing is given up.
