"""The tuned constants of screening, each with its reason."""

LEVELS = 20  # An even number, so that every level is equally likely (Morris 1991).
STEP = LEVELS / (2 * (LEVELS - 1))  # Morris's step: just over half the range
POOL = 200  # trajectories to choose from, and so the most that can be asked for
PROBES = 6  # runs at each of two points, which give the noise ten degrees of freedom
NOISE_QUANTILE = 0.25  # Too low a noise calls linear inputs non-linear, so an upper limit is used.
CONFIDENCE = 0.99  # Boukouvalas's, for equation 3.7
NEGLIGIBLE = 0.01  # of the output's sd for a bend, and of the largest effect for an effect
FEWEST_ALIKE = 5  # Fewer equal effects may be the luck of small counts.
SINGLE_ROUNDING = 5e-7  # of a value in single precision: a few times its last place
PRIOR_SHARE = 0.95  # of a prior, over which its parameter is moved
