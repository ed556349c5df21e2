"""The tuned constants of fitting. Scores are cross-validated log densities, in nats."""

MIN_POINTS = 3  # Two fix a line, and leave nothing to judge it by.

# Tuning a process.
MAX_NEWTON_STEPS, MAX_FAILED_STEPS = 40, 3  # Near a singular matrix, rounding spoils every step.
LONGEST_STEP = 2.5  # in a log length. The quadratic model seldom holds further.
BEND_SD = 1.5  # A length may well change fourfold along an input, and seldom a hundredfold.
RIDGE_SD = 1.0  # of an input's weight: a ridge's length is about the cube's side, or more
MAX_LEVERAGE = 0.6  # The linear account of tuning fails for a point that decides it alone.

# Choosing among processes. A rival must beat the best so far by its margin.
MAX_COMPARED = 300  # Rivals are compared on this many points, as cost grows with the cube.
# Tuning a rival stops at gains under any margin, or too small to change its errors by 1%.
ROUGH_GAIN, GAIN_PER_POINT = 0.2, 0.004
COLD_START = 60  # With so few points, each transform is tuned afresh.
HOPELESS = 0.4  # nats a point behind, before tuning. That is an error half as large again.
FEW_INPUTS = 24  # Up to here a process starts with them all; beyond, with those a regression finds.
POOLED_INPUTS = 16  # the most that an output borrows from related ones
INPUT_ROUNDS, INPUT_MARGIN = 4, 1.0  # Idle inputs get in about one time in five, and soon go again.
POINTS_PER_HYPERPARAMETER = 3.3  # With fewer, leverages no longer undo the flattery.
MAX_RIDGES, RIDGE_MARGIN = 3, 0.5  # The margin is for each input.
SCORING_DF = 6.0  # Scores use a Student t, so that one wild run does not decide.
MARGIN = 1.0  # For a trend or a kernel: about what one more tuned parameter gains by chance.
TRANSFORM_MARGIN = 1.5  # Up to three are tried, so one of them wins more often by chance.
COSTLY_KERNEL_MARGIN = 2.0  # These have more hyperparameters, and predict more slowly.
VARYING_NOISE_MARGIN = 4.0  # A second process is fitted to the same residuals that score it.
FOLD_MARGIN = 2.0  # It must then win on folds too, where the score is not flattered.
SIGNAL_MARGIN = 3.0  # Many lengths can be tuned to fit noise, so they must beat a constant.
FEWER_INPUTS_MARGIN = -1.0  # A simpler model wins a near tie.
NO_NUGGET_MARGIN = -1.5  # So does interpolation, as most unreplicated runs are deterministic.
# A richer model must also win by this many standard errors for each input per point, up to a limit:
# with few points for each input, tuning flatters it more.
DOUBT, MAX_DOUBT = 20.0, 2.5
# A score can rise while the mean in natural units, which users read, grows wild. These limit the
# ratio of a rival's root mean square error to the best's.
TRANSFORM_ERROR_RATIO, VARYING_NOISE_ERROR_RATIO = 1.2, 1.5
ADDITIVE_ERROR_RATIO = 3.0  # With an error so many times smaller, it wins whatever its score.
COSTLY_KERNEL_WORK = 200_000  # points² × inputs: beyond this such kernels dominate the fit's time.
MAX_ADDITIVE_INPUTS = 8  # The additive kernel has two hyperparameters for each input.
FEW_VALUES = 8  # An output that takes fewer, over many runs, has been rounded.
NOISY_SHARE = 0.2  # Below this share of the variance, the shape of the noise hardly matters.
QUIET_SHARE = 0.35  # Above this share, interpolating is hopeless and is not tried.
ACTIVE_SHARE = 0.002  # An input is dropped if its effect is under this share of the error variance.

# Matching the error bars to cross-validated errors.
FOLDS = 5
# With so few points, or so small a share of the variance, tuning may have found any peak.
FEW_PER_INPUT, WEAK_SIGNAL = 4, 0.5
NARROWEST = 0.5  # Too narrow is the worse fault, so a variance shrinks by half at most.
TAIL_DFS = (3.0, 4.0, 6.0, 10.0, 30.0)  # From the heaviest tails with a variance, to near normal.
QUANTILE_PRIOR = 2.0  # The Student t counts as so many errors beyond each quantile.
INFLATION_PENALTY = 0.7  # Nats for each e-fold, since noise alone can favour a large factor.

# Beyond the runs. Chosen on three real tables and five functions, each trained on its interior.
REACH_GROWTH = 8.0  # The sd doubles an eighth of the runs' range beyond them.
UNSEEN_SHARE = 0.5  # of the output's variance, shared among inputs that may yet come to matter

FEWEST_TREED = 15  # points for each input, below which leaves are too small to tell

# Noisy outputs, by quasi-likelihood.
SCORING_ROUNDS, SCORING_TOLERANCE = 6, 0.2  # Fisher scoring mostly settles in three.
SCORING_STEP = 1.5  # in a log. One far run can call for a step of thirty.
GREATEST_POWER = 2.0  # of the mean in the variance: from constant, through counts, to proportional
DF_IN_GROUP, MOST_GROUPS = 3, 150  # Nearby runs are pooled, as the scatter changes slowly.
SHAPE_MARGIN = 2.0  # by which a variance that depends on the inputs must win
MOST_DIGITS = 70  # Beyond ten to this power, or its inverse, variances cannot be worked with.
SEEN_SIGNAL = 8.0  # the fall in χ² by which inputs must beat a constant, to be more than noise
SHOWS_SHAPE = 8  # replicates. About the mean of fewer, runs look more normal than they are.
# Log likelihood given up for a rougher kernel, and for a larger signal.
ROUGHER_ALLOWANCE, LARGER_ALLOWANCE = 1.5, 0.5

# Stochastic kriging.
MIN_SCATTER_POINTS = 8  # With fewer replicated points the scatter is taken as constant.
MAX_SCATTER_POINTS = 400  # The scatter changes slowly, and is needed only roughly.
SMOOTH_SCATTER_DF = 4  # The smoothed variance counts as this many degrees of freedom at a point.

# Outputs emulated together.
MAX_COMPONENTS = 24  # A curve that needs more is not one that a few hundred runs could teach.
NEGLIGIBLE_COMPONENT = 0.01  # in sds of a column's error
MAX_SHARED_TUNED, TUNED_OUTPUTS = 250, 8  # Lengths need few points, and later components are noise.
SHARED_GAIN = 1.0  # Tuning stops at gains this small, over two steps.
MOST_TIED = 0.3  # the share of runs that may be equal, if they are to show a link or a shape

# The failure classifier.
MAX_CLASSIFIED = 700  # It is refitted at every step of a search, so must stay quick.
CLASSIFIER_SKILL = 0.8  # Its error must be under this share of the variance, or no area is blamed.
USUALLY_FAILS = 0.5  # An area is avoided where failure is more likely than not.

# The chance of a mode, which is smooth, and may be anything from flat to a cliff.
MAX_LOGISTIC, LOGISTIC_RANK, LOGISTIC_SIZES = 1_000, 100, (0.5, 2.0, 6.0, 20.0, 60.0)

CHECKPOINT_GROWTH = 1.2  # A search chooses its emulator's form again when its runs grow by this.

# Networks. The sizes and rates were chosen on the HIV stand-in, where the others that were tried
# changed the error by about a tenth.
MEMBERS, DEPTH = 3, 3  # Three networks err by 13% less than one.
LEAST_WIDTH = 64  # With 60,000 points, twice as many units err by a fifth less.
LEAST_STEPS, BATCH_ROWS, LEARNING_RATE, WEIGHT_DECAY = 2_500, 256, 0.01, 0.1
LOG_OFFSET = 0.05  # of an input's range, or of an output's usual size
CORE_SHARE = 0.25  # of the runs, the best, which set each output's scale
FAR_OUTPUT = 3.0  # in those runs' sds: where interest halves
OUTPUT_GAIN = 4.0  # of the last layer, so that it soon reaches such values
FEWEST_CHECKED, USUAL_CHECKED = 50, 300  # held-out points. The second give an sd to about a tenth.
NOISE_SLOPE_SD = 0.3  # of a log variance, across an input's range
