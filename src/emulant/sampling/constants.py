"""The tuned constants of sampling, each with its reason."""

# Sequential Monte Carlo.
MAX_STAGES = 100  # of any one series. A region in 96 dimensions takes about twenty.
KEPT, POSTERIOR_KEPT = 0.7, 1 / 3  # of the effective size at each stage. A volume needs the more.

# Uniform points in a region.
ISLANDS = 8  # The fewest whose scatter gives a usable standard error.
COORDINATES, PARTICLES = 4096, (128, 512)  # The points × the dimensions, and limits on the points.
FEW_DIMENSIONS = 24  # In more, a few hundred points cannot fit a mixture well enough to draw from.
POINTS_PER_DIMENSION, FEWEST_POINTS = 6, 50  # of a cloud, to which the next fits a covariance
CLOUD = 800  # points, where they come cheaply
HIT_SHARE, MOST_DRAWN = 0.01, 120_000  # With fewer hits or more draws, tempering is quicker.
EFFECTIVE = 300  # weighted draws, which give a volume to 6%
LARGE_SHARE = 0.04  # of the cube. Above it, plain rejection is quicker than any walk.
SOFTNESS = 0.5  # of the sd of a wall's value: the width of its fall, before it is hardened
SELDOM = 0.05  # A wall that fewer points feel is left out of the moves, and tested at the end.
POOLED = 5  # clouds of a pilot, over which its spread must hold, and to which a mixture is fitted
INSIDE = 0.1  # of the effective size. Harder walls would slow the moves more than they save.
RESOLUTION = 1e-13  # the least width that doubles can sample; a volume below its power is none
FEWEST_EFFECTIVE = 45  # With fewer, the islands' means differ by 0.4 sd.
SCOUTS, SCOUT_STEPS, INSET = 48, 16, 0.1  # from each kind of start; they aim this many sds inside

# Moves.
JUMP_SHARE = 0.15  # of the steps, which are fresh draws: enough to keep separate pieces in balance
WALK_STEPS, MAX_WORK = 4, 120  # between changes of their size, and in all
GUIDE_INFLATION = 1.15  # A guide that is narrower than its target would never let the cloud spread.
PATHS = 2  # in each move. With one, volumes in 36 dimensions come out low by half.
PATH, MAX_LEAPS = 1.5, 40  # A quarter of a normal's period is 1.57.
ACCEPTANCE = 0.65  # Beskos et al. (2013)
MEMORY = 4  # A covariance is averaged over clouds until it rests on this many points a dimension.
STIFF = 4.0  # A direction is slowed if its forces are this many times the usual.
GATE_EVERY = 10  # steps between tests of a costly gate, each failure of which undoes them all
MAX_DEPTH = 4  # halvings of a cloud: sixteen normals follow a ring well enough
OUTLYING_SHARE, MAX_OUTLYING = 0.3, 6  # of a starting mixture, for its tails, or missed points
TAIL_INFLATION = 9.0  # With no tails, a thin shell's volume is low by more than its stated error.

# Posteriors.
PROPOSAL_INFLATION = 1.3  # of a starting mixture's covariances, so that it covers the cloud's edges
EARLY_GATE = 0.02  # of the first points. From fewer, a handful would be parents to all the draws.
CHAINS = 4  # of a posterior's draws: as many as Stan and ArviZ expect
HAMILTONIAN_DRAWS = 256  # points that are carried, if by gradients
# A correlation, and a growth in an sd, that a thousand draws can hardly tell from none.
FORGOTTEN, SPREADING = 0.12, 1.08
# The times that a walk is fitted afresh, before it is given up as not mixing.
MAX_SETTLING, SETTLING_PER_DIMENSION = 10, 5
