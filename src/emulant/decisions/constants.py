"""The tuned constants of projections, each with its reason."""

DRAWS = 200  # by default: a chance of being best then has a standard error under 4%
LEAST_SIMULATED = 10  # draws, under a budget; an emulator can learn nothing from fewer
WILLINGNESS_RANGE = 2.5  # Curves run to this multiple of the largest ratio, to show their ends.

# Monte Carlo errors.
BATCHES = 32  # Their scatter then gives an error to within an eighth.
FOLDS, FEW_FOLDS, MANY_DRAWS = 8, 4, 400  # With many draws, a quarter is hardly missed.
# Draws that only the emulator sees: so many for each that is simulated, within these limits.
FREE_FACTOR, FEWEST_FREE, MOST_FREE = 8, 2**14, 2**16
POSTERIOR_POOL = 4_000  # Means over them err by 1.6% of an sd, and they take seconds to draw.
CELLS = 5_000_000  # free draws × scenarios × outputs, for outputs other than cost and effect
VALIDATED = 0.9  # of the held-out variance, for an emulator to stand in for runs
# Processes are tried for the worst few differences that expansions explain less of than this.
ROUGH, MOST_PROCESSES, DRAWS_PER_INPUT = 0.95, 8, 5
SURE, PRECISE = 2.5, 0.1  # errors by which a choice must lead; an EVPI's error as a share of it

# A stochastic simulator's own noise.
NOISE_MATTERS = 0.02  # of the variance of a difference; less would raise an EVPI by about 1%
REPEATED_SHARE, FEWEST_FOR_REPEATS, TRIAL_REPEATS = 0.25, 40, 3  # of the draws
LEAST_SIGNAL = 0.04  # of the residuals' variance. Below it, their difference quotient is too noisy.

# Forecasts given the data.
FEWEST_CONDITIONED = 50  # trajectories, from which a 95% band can still be read
DRAWS_FOR_SQUARES = 25  # for each parameter, before its square joins the regression
RIDGE = 0.01  # Means of a series over nested spans are all but collinear.

# Expansions.
HINGES, STEPS = (0.1, 0.5, 0.9), (0.25, 0.5, 0.75)  # the quantiles at which an input may bend
MOST_TERMS, ROWS_PER_TERM = 80, 2.5  # The first is beyond the linear ones.
EXACT = 1e-6  # of the variance: what is left is too little to be worth a term
COMPONENTS = 12  # of many outputs, by which their shared terms are chosen
CHOOSING_ROWS = 1_000  # of the simulated draws; all of them then set the weights

TAIL = 0.1  # of a parameter's draws, at each end of its bar in a tornado plot
