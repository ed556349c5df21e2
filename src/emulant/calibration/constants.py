"""The constants that every method of calibration shares, each with its reason."""

MAX_PARAMETERS = 150  # the most at which samplers with no gradient have been checked
POINTS_PER_INPUT, MIN_POINTS, MAX_POINTS = 10, 20, 200  # Loeppky et al.'s ten, within reason.
USUAL_BUDGET = 1_000  # A job with no budget must end. Up to ten parameters seldom need more.
SHORT_LIST = 30  # targets. History matching fits an emulator to each.
REPEATED = 3  # Runs that scatter at all are seldom equal at so many points.
CELLS = 400_000  # points × targets at a time, which bounds the memory
EXPORTED = 1_000  # rows of region.csv and posterior.csv

# The cutoff.
FEW_TARGETS = 18  # The most that the truth meets within three sds, 95% of the time.
TRUTH_MISSED = 0.01  # by chance, with very many. It leaves most of the 5% for the emulators.

# The check of fit.
PREDICTIVE_DRAWS, MISFIT_QUANTILE = 500, 0.995
ROUGH_LENGTH = 8  # the fewest values that show a series' roughness

# An emulator's sd is added to a match's with this exponent. With Andrianakis et al.'s 2 the edge
# moves out by its square while the emulator errs by its first power, which shaves true matches
# from every face; with 1 the region is needlessly wide.
MARGIN_EXPONENT = 1.5
