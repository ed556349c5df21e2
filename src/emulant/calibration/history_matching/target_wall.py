"""One target's condition on a point, as the sampler takes it, with as little work as will decide.

A process's mean costs O(n) and its variance O(n²). So a point is first tried with no variance, and
passes if it can; then with a bound on the variance, and fails if it must.
"""

import numpy as np

from emulant.arrays import Array
from emulant.calibration.history_matching.emulated import EmulatedTargets
from emulant.emulators.gp.smoothed import Smoothed
from emulant.emulators.model import Moments
from emulant.sampling.walls import Wall


def target_wall(cut: EmulatedTargets, j: int, limit: float) -> Wall:
    """Its value is the signed implausibility."""
    output = cut.means[j]

    def judged(x: Array, bound: bool = False) -> Array:
        latent = cut.latent(j, x, bound)
        return cut.misses(j, latent, cut.scatter(j, x, latent))[2]

    def holds(unit: Array) -> Array:
        x = cut.inputs(unit)
        none = np.zeros(len(unit))
        at_face_value = cut.misses(j, Moments(output.model.mean(x), none, none), none)[2]
        passed = np.ones(len(x), bool)
        doubtful = np.flatnonzero(np.abs(at_face_value) > limit)
        for bound in (True, False) if len(doubtful) > 200 else (False,):
            if len(doubtful):
                passed[doubtful] = np.abs(judged(x[doubtful], bound)) <= limit
                doubtful = doubtful[passed[doubtful]]
        return passed

    def slope(unit: Array) -> Array:
        x = cut.inputs(unit)
        latent = cut.latent(j, x)
        by_mean, by_variance = cut.misses(j, latent, cut.scatter(j, x, latent), slopes=True)[3:]
        by_variance = cut.inflation[j] * by_variance
        further = np.zeros(x.shape)
        if output.reach:
            within = output.inflation(output.model.predict(x)).variance
            factors, slopes = output.reach.steepness(x, within)
            by_variance, further = factors * by_variance, by_variance[:, None] * slopes
        own = output.model.slopes(x, by_mean, by_variance * output.inflation.emulator)
        return cut.along_parameters(own + further)

    cheap = cut.emulator.networked or isinstance(output.model, Smoothed)
    test = None if cheap else holds
    return Wall(lambda unit: judged(cut.inputs(unit)), -limit, limit, slope, test=test)
