"""The constants of the synthetic likelihood, each with its reason."""

# Rounds of runs.
USUAL_PER_INPUT = 75  # runs, with no budget. Noise never lets a posterior settle.
ROUNDS, FEWEST_IN_ROUND = 8, 30  # Two or three rounds find the posterior, and the rest average.
AIM_POWER = 0.4  # Runs spread 1.6 times as wide as the posterior, so that slopes outweigh noise.
MEAN_POWER = 4.0  # Over a cloud as wide as one run's posterior, a mean's regression is biased.
REACH = 1.5  # depths below the middle of those runs, within which earlier ones are learnt from
MOST_ZOOMS = 6  # refits round a posterior that has shrunk far within the runs
MOST_COPIES, COPIED_ROWS = 8, 2_000  # Stated errors that outweigh the scatter are added afresh.
FEWEST_ALIKE = 30  # runs of the data's kind, before runs of another kind are set aside

# Summaries.
MOST_UNREDUCED = 12  # values. With more, errors in their dependence add up to false information.
SHORTEST_SERIES = 12  # The fewest values that show a series' frequencies and its shape.
SPARE_SUMMARIES, STRONG = 2, 4.0  # The second is the variance of a signal over that of its noise.
SHRINKAGES = (0.01, 0.3, 1.0)  # of the features' correlations, among which held-out runs choose
SHARED = 2.0  # times the variance that chance gives, from which scatter calls for a window
WINDOW_PER_INPUT = 25  # The fewest runs that a window leaves to learn a density from.
SIGNAL_LEVEL = 1e-4  # A feature is kept if it varies with the parameters at this significance.
STRANGE_SDS, MOST_STRANGE = 5.0, 0.1  # The second is a share: if more values misfit, all is said.

# Regressions.
ENTRY_LEVEL = 0.02  # the chance that any idle group of terms enters one
DEPENDENT_SDS = 3.8  # of a score test. Hundreds are made, and each that passes costs a regression.
MOST_MIXED = 3  # summaries. In more dimensions a mixture needs more runs than there are.
MIXTURE_GAIN = 10.0  # in held-out log density, over a single normal
TAILS = (1.0, 2.0, 4.0, 30.0)  # of Johnson's SU, from nearly Cauchy's to nearly normal
PATIENCE = 12  # times the sampler's usual. Its steps are cheap here, and may have modes to cross.
EMULATOR_DRAWS = 16  # whose posteriors are pooled, where the data are a mean

# The verdict.
FEWEST_NEAR, NEAR_PER_INPUT = 200, 15  # With fewer runs, finding no signal is no proof of none.
MOST_BEYOND = 0.1  # of the draws, outside the runs
MOST_SPREAD = 1.5  # by which fresh runs' mean squared residual may differ from 1
MOST_ERROR, MOST_SHRINKING = 0.4, 0.5  # of the means, in sds; and of a variance, by doubled runs
