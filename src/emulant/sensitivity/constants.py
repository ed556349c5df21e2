"""The tuned constants of sensitivity analysis, each with its reason."""

POINTS = 8_192  # for the indices: the Monte Carlo error is then well under the emulator's
DRAWS, DRAWN_POINTS = 100, 512  # Drawn functions only shift the indices, so need fewer points.
KNOTS = 384  # where functions are drawn; what is too fine for them is added to the intervals
BATCHES = 8  # of the points, whose scatter bounds the Monte Carlo error
FOLDS = 5  # of the jack-knife
GRID = 15  # values along a main-effect curve
RUNS_PER_INPUT = 30  # the default budget: three times the usual size of a first design
