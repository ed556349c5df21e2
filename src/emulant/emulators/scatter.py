"""The shape of a simulator's scatter between outputs, learnt from residuals."""

import numpy as np
from scipy import special

from emulant.arrays import Array, Rng
from emulant.codec import stored
from emulant.emulators import constants
from emulant.sampling.mixture import Mixture, fit_by_em


def shrunk_covariance(residuals: Array) -> Array:
    """Correlations are shrunk towards zero by the rule of Schäfer and Strimmer (2005)."""
    count, sd = len(residuals), np.sqrt(np.mean(residuals**2, axis=0)) + 1e-100
    z, off = residuals / sd, ~np.eye(len(sd), dtype=bool)
    correlations = z.T @ z / count
    variances = ((z**2).T @ z**2 / count - correlations**2) / count
    share = np.clip(variances[off].sum() / (np.sum(correlations[off] ** 2) + 1e-100), 1e-6, 1)
    return np.where(off, (1 - share) * correlations, 1.0) * np.outer(sd, sd)


@stored("Scatter")
class Scatter:
    """A density of residuals: a Student t, which any mixture of normals all but replaces."""

    whitener: Array
    df: float
    mixture: Mixture | None = None

    def log_density(self, residuals: Array) -> Array:
        white, size, df = residuals @ self.whitener, len(self.whitener), self.df
        height = special.gammaln((df + size) / 2) - special.gammaln(df / 2)
        height += np.linalg.slogdet(self.whitener)[1] - size / 2 * np.log(np.pi * df)
        student = height - (df + size) / 2 * np.log1p(np.vecdot(white, white) / df)
        if self.mixture is None:
            return student
        tails = constants.TAIL_SHARE
        body = np.log1p(-tails) + self.mixture.log_density(residuals)
        return np.logaddexp(np.log(tails) + student, body)


def fit_scatter(residuals: Array, groups: Array, mixed: bool, rng: Rng) -> Scatter:
    """If `mixed`, a mixture is used where it better predicts unseen `groups` of the residuals.

    That is not for counts, whose lumps stay put while a mixture's would move with the mean.
    """
    size = residuals.shape[1]
    student = _fit_student(residuals)
    halves = groups % 2 == 0
    best, chosen = student.log_density(residuals).sum() + constants.MIXTURE_MARGIN, 0
    for parts in (2, 4, 8) if mixed and size <= constants.MAX_MIXED else ():
        if len(set(groups)) < 10 * parts * (size + 1):
            break
        score = 0.0
        for seen in (halves, ~halves):
            rival = Scatter(student.whitener, student.df, fit_by_em(residuals[seen], parts, rng))
            score += rival.log_density(residuals[~seen]).sum()
        if score > best:
            best, chosen = score, parts
    mixture = fit_by_em(residuals, chosen, rng) if chosen else None
    return Scatter(student.whitener, student.df, mixture)


def _fit_student(residuals: Array) -> Scatter:
    """By expectation–maximisation at each of a few degrees of freedom."""
    rivals, size = [], residuals.shape[1]
    for df in (*constants.TAIL_DFS, 100.0):
        weights = np.ones(len(residuals))
        for _ in range(4):
            scale = shrunk_covariance(residuals * np.sqrt(weights / weights.mean())[:, None])
            whitener = np.linalg.inv(np.linalg.cholesky(scale)).T
            weights = (df + size) / (df + np.sum((residuals @ whitener) ** 2, axis=1))
        rivals.append(Scatter(whitener, df))
    return max(rivals, key=lambda rival: rival.log_density(residuals).sum())
