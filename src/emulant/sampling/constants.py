"""The tuned constants of sampling, each with its reason."""

# Uniform points in a region.
ISLANDS = 8  # The fewest whose scatter gives a usable standard error.
PARTICLES, FEW_PARTICLES = 400, 256  # The second is where many walls are costly.
# Beyond so many dimensions they are multiplied, or adapting to them would flatter the volume.
MANY_DIMENSIONS, CROWD = 120, 3
FEW_DIMENSIONS = 24  # In more, a few hundred points cannot fit a mixture well enough to draw from.
POINTS_PER_DIMENSION, FEWEST_POINTS = 6, 50  # of a cloud, to which the next fits a covariance
HIT_SHARE, MOST_DRAWN = 0.01, 120_000  # With fewer hits or more draws, tempering is quicker.
EFFECTIVE = 300  # weighted draws, which give a volume to 6%
LARGE_SHARE = 0.04  # of the cube. Above it, plain rejection is quicker than any walk.
KEPT = 0.7  # of the effective size at each stage. With the usual half, clouds lag behind a corner.
HOLDING = 4.0  # Walls hold a cloud by themselves once they give way by only half of its sd.
INSIDE = 0.08  # of the points. Stiffer walls would slow the moves more than they save.
VISITS = 2  # places inside on one path that count as different
REVIEW_EVERY, WATCHERS = 5, 50  # stages between looks at the far walls, and the points that look
UNSCREENED = 10  # In so few dimensions the sampler has finished before a screen would pay.
PROBES_PER_TERM, FEWEST_PROBES, MOST_PROBES = 3, 400, 1_400  # to which a polynomial is fitted
MOST_CUBIC_TERMS, JUDGING_PROBES = 560, 250  # The first allows thirteen axes.
SCREEN_QUANTILE = 0.9  # A screen that errs only lets in points that fail later.
USELESS = (
    1.0  # A polynomial whose error is this many sds of its wall's value stands in for nothing.
)
ROUGHEST = 1.0  # The others do until their usual error is this many times what the walls give.
DISTANCE = 1.1  # Each stage's moves leave a correlation of a third with their start.
MAX_STAGES, MAX_ROUNDS = 400, 30  # A simplex in 150 dimensions takes about a hundred stages.
RESOLUTION = 1e-13  # the least width that doubles can sample; a volume below its power is none
FEWEST_EFFECTIVE, SECOND_TRY = 45, 3  # With fewer, the islands' means differ by 0.4 sd.
SCOUTS, SCOUT_STEPS, INSET = 16, 16, 0.1  # from each kind of start; they aim this many sds inside
GROWTH_STEPS = 300  # from known points, if tempering has missed them

# Moves.
JUMP_SHARE = 0.15  # of the steps, which are fresh draws: enough to keep separate pieces in balance
WALK_STEPS = 4  # between changes of their size
DRIFT = 2.5  # standard errors
GUIDE_INFLATION = 1.15  # A guide that is narrower than its target would never let the cloud spread.
BRISK = 0.15  # A walk that forgets this much at each step is left to it, without trying gradients.
PATH, MAX_LEAPS = 1.2, 30  # A quarter of a normal's period is 1.57, and walls turn points sooner.
STEP_TRIALS = 8  # halvings of a step that has proved too long, each tried on a very short path
ACCEPTANCE = 0.65  # Beskos et al. (2013)
WALKED_DIMENSIONS = (
    10  # In more, a mixture's steps let the cloud lag, and the volume comes out low.
)
# Evaluations a stage; and where so many walls are costly. Short moves show in the islands' scatter,
# though not in full.
MAX_WORK, COSTLY_WORK, MANY_COSTLY = 120, 45, 10
MEMORY = 4  # A covariance is averaged over clouds until it rests on this many points a dimension.
STIFF = 4.0  # A direction is slowed if its forces are this many times the usual.
GATE_EVERY = 10  # steps between tests of a costly gate, each failure of which undoes them all
MAX_DEPTH = 4  # halvings of a cloud: sixteen normals follow a ring well enough
OUTLYING_SHARE, MAX_OUTLYING = 0.3, 6  # of a starting mixture, for points that its cloud misses

# Posteriors.
PROPOSAL_INFLATION = 1.3  # of a starting mixture's covariances, so that it covers the cloud's edges
EARLY_GATE = 0.02  # of the first points. From fewer, a handful would be parents to all the draws.
CHAINS = 4  # of a posterior's draws: as many as Stan and ArviZ expect
MAX_POWERS = 100  # steps of tempering, each of which narrows the cloud by about a half
# A correlation, and a growth in an sd, that a thousand draws can hardly tell from none.
FORGOTTEN, SPREADING = 0.12, 1.08
# The times that a walk is fitted afresh, before it is given up as not mixing.
MAX_SETTLING, SETTLING_PER_DIMENSION = 10, 5
