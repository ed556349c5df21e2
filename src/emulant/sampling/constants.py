"""The tuned constants of sampling, each with its reason."""

ISLANDS = 8  # The fewest whose scatter gives a usable standard error.
KEPT = 0.3  # of the points at each level: within the efficient range (Zuev et al. 2012)
MAX_LEVELS = 400  # That reaches a volume of 1e-200, so a search that goes further is lost.
JUMP_SHARE = 0.15  # of the moves, which are fresh draws: enough to keep separate pieces in balance
GATE_EVERY = 10  # steps between tests of a costly gate, each failure of which undoes them all
MAX_DEPTH = 4  # halvings of a cloud: sixteen normals follow a ring well enough
PROPOSAL_INFLATION = 1.3  # of a starting mixture's covariances, so that it covers the cloud's edges
CHAINS = 4  # of a posterior's draws: as many as Stan and ArviZ expect
MAX_POWERS = 100  # steps of tempering, each of which narrows the cloud by about a half
