"""The tuned constants of projections, each with its reason."""

DRAWS = 200  # by default: a chance of being best then has a standard error under 4%
LEAST_SIMULATED = 10  # draws, under a budget; an emulator can learn nothing from fewer
MAX_REGRESSED = 2_000  # draws that train the process for a group, whose cost grows with the cube
WILLINGNESS_RANGE = 2.5  # Curves run to this multiple of the largest ratio, to show their ends.
# Spline pieces for one parameter, by the draws that they need: about 20 to 40 for each.
PIECES = {1: 0, 3: 60, 7: 300}
