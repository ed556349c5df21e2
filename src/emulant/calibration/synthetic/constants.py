"""The tuned constants of the synthetic likelihood, each with its reason."""

DATA_SETS, MAX_COPIES = 2_000, 8  # Errors are added to each run several times, if runs are few.
RUNS_PER_FEATURE, FEATURES = 24, 30  # Each feature's weight has an error, which adds width.
# The variance added to each total of counts. A normal density at a count of zero then falls with
# the mean about as the true chance does; with none it would have no bound.
DITHER = 0.4
SHAPE_LENGTH = 12  # the fewest values that show a series' shape
SHAPE_COUNT = 15  # and the fewest cases that show it, or its roughness
SPARE_SUMMARIES, STRONG = 2, 1.25  # for curves that fold back on themselves, if they vary this much
ALL_KEPT = 10  # So few features are all kept, since their variances may tell of the parameters.
SUMMARY_FOLDS, INFORMATIVE = 8, 1.08  # A summary must vary this much more than its held-out errors.
WILD_SQUARE, SCALE_MARGIN = 9.0, 3.0  # A variance depends on the inputs if that gains these nats.
