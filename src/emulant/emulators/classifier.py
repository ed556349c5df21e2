"""Where in the space runs fail, or meet some other fate such as falling in another mode."""

import numpy as np

from emulant.arrays import Array
from emulant.codec import stored
from emulant.emulators import constants
from emulant.emulators.fitting import fit_emulator
from emulant.emulators.inputs import columns_of
from emulant.emulators.logistic import Logistic, fit_logistic
from emulant.emulators.options import Options
from emulant.emulators.output import Output
from emulant.emulators.training import Effort, Search
from emulant.problem.dataset import Dataset, Series
from emulant.problem.space import Space


@stored("FailureClassifier")
class FailureClassifier:
    """The chance of failing, by regression on the share of each point's runs that did."""

    space: Space
    output: Output
    threshold: float  # the chance above which a point is to be avoided

    def chance(self, unit: Array) -> Array:
        return np.clip(self.output.median(self.space.features(unit)), 0, 1)

    def excess(self, unit: Array) -> Array:
        """Above zero where the chance passes the threshold, with half an sd to spare."""
        x = self.space.features(unit)
        excess = self.output.median(x) - self.threshold
        over = np.flatnonzero(excess > 0)
        sd = self.output.transform.scale * np.sqrt(self.output.model.predict(x[over]).variance)
        excess[over] -= 0.5 * sd
        return excess


def fit_edge(space: Space, unit: Array, shares: Array) -> Logistic | None:
    """The same chance by its log odds. That is slower, and places the edge of the area better."""
    if fit_classifier(space, unit, shares) is None:
        return None
    return fit_logistic(space, unit, shares, constants.USUALLY_FAILS)


def fit_classifier(
    space: Space, unit: Array, shares: Array, threshold: float = constants.USUALLY_FAILS
) -> FailureClassifier | None:
    """None if failure is rare, or strikes anywhere alike, so that no area is to blame."""
    known = np.flatnonzero(~np.isnan(shares))
    most = constants.MAX_CLASSIFIED
    if len(known) > most:  # The earliest points map the box; the latest, the region.
        known = np.r_[known[: most // 3], known[-2 * most // 3 :]]
    shares = shares[known]
    if np.sum(shares > 0) < 3 or np.sum(shares < 1) < 3 or len(shares) < 8:
        return None
    data = Dataset.of_rows(space.features(unit[known]), shares[:, None], [Series("failed")])
    options = Options(kernel="matern32")  # rough, since the edge of the area is a step
    fit = fit_emulator(columns_of(space), data, options, Effort(Search.NOTHING)).fitted(0)
    if fit is None or fit.held_out is None:
        return None
    errors = data.mean[:, 0] - np.clip(fit.output.transform.inverse(fit.held_out[0]), 0, 1)
    if np.nanmean(errors**2) >= constants.CLASSIFIER_SKILL * shares.var():
        return None
    return FailureClassifier(space, fit.output, threshold)
