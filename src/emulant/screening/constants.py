"""The tuned constants of screening, each with its reason."""

STEP = 0.5  # of the range: the mean step, as in Morris (1991)
BLOCK = 10  # trajectories, which between them put a value in each of twenty slices of every input
MAX_TRAJECTORIES = 200
LOOKS = 4  # points at which every level is compared before its input is called negligible
PROBES = 6  # runs at each of two points, which give the noise ten degrees of freedom
NOISE_QUANTILE = 0.25  # Too low a noise calls linear inputs non-linear, so an upper limit is used.
CONFIDENCE = 0.99  # Boukouvalas's, for equation 3.7
NEGLIGIBLE = 0.01  # of the output's sd for a bend, and of the largest effect for an effect
MATTERS = 0.05  # of the variance. If noise could hide so much, an input is not called negligible.
MISS = 0.05  # the chance of a miss that is allowed there, and in saying what could be missed
FEWEST_ALIKE = 5  # Fewer equal effects may be the luck of small counts.
SINGLE_ROUNDING = 5e-7  # of a value in single precision: a few times its last place
PRIOR_SHARE = 0.95  # of a prior, over which its parameter is moved
