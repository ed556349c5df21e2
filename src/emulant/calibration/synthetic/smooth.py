"""Penalised regression on smooth terms of the inputs: a generalised additive model.

Terms come in groups, each with a penalty that its evidence sets (MacKay 1992). A group enters only
if a score test calls for it, so a plain relation stays plain however many inputs there are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from emulant.arrays import Array, Rng
from emulant.calibration.synthetic import constants
from emulant.codec import stored

_TESTED = 6  # groups at a time: those whose crude scores are largest


def hinge(u: Array) -> Array:
    """|u|, with its corner rounded."""
    return np.sqrt(u * u + 0.25)


@stored("Basis")
class Basis:
    """Its columns: a constant, each input, a spline of each, and bends along random directions."""

    centre: Array
    sd: Array
    knots: Array  # (inputs, knots)
    directions: Array  # (inputs, bends)
    offsets: Array
    trends: Array  # the linear part of each curved column, which is taken out

    def __call__(self, x: Array) -> Array:
        u = (x - self.centre) / self.sd
        linear = np.column_stack([np.ones(len(u)), u])
        splines = hinge(u[:, :, None] - self.knots).reshape(len(u), self.knots.size)
        curved = np.hstack([splines, hinge(u @ self.directions + self.offsets)])
        return np.hstack([linear, curved - linear @ self.trends])

    @property
    def slopes(self) -> list[Array]:
        return list(1 + np.arange(len(self.sd))[:, None])

    @property
    def curves(self) -> list[Array]:
        """Each input's spline, and last the group by which inputs interact."""
        first = 1 + len(self.sd)
        splines = first + np.arange(self.knots.size).reshape(self.knots.shape)
        return [*splines, first + self.knots.size + np.arange(len(self.offsets))]


def fit_basis(x: Array, rng: Rng) -> Basis:
    count, size = x.shape
    sd = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1.0)
    u = (x - x.mean(axis=0)) / sd
    each = int(np.clip(np.sqrt(count) / 4, 4, 16))
    knots = np.quantile(u, (np.arange(each) + 0.5) / each, axis=0).T
    white = rng.standard_normal((size, min(20 * size, count // 4 + 1, 150)))
    root = np.linalg.cholesky(u.T @ u / count + 1e-9 * np.eye(size))
    directions = np.linalg.solve(root.T, white / np.linalg.norm(white, axis=0))
    offsets = rng.standard_normal(size=directions.shape[1:])
    trends = np.zeros((1 + size, knots.size + len(offsets)))
    basis = Basis(x.mean(axis=0), sd, knots, directions, offsets, trends)
    columns = basis(x)
    for i, group in enumerate(basis.curves):
        own = np.array([0, 1 + i]) if i < size else np.arange(1 + size)
        fitted = np.linalg.lstsq(columns[:, own], columns[:, group], rcond=1e-7)[0]
        trends[np.ix_(own, group - 1 - size)] = fitted
    return basis


def polynomials(x: Array) -> Array:
    """Orthonormal columns for a rough fit: the richest quadratic that the rows can afford."""
    u = (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-300)
    first, second = np.triu_indices(x.shape[1])
    most = min(len(x) // 4, max(60, 2 * x.shape[1] + 1))
    for pairs in (first >= 0, first == second, first < 0):
        if 1 + x.shape[1] + pairs.sum() <= most:
            break
    terms = np.column_stack([np.ones(len(x)), u, u[:, first[pairs]] * u[:, second[pairs]]])
    axes, sizes, _ = np.linalg.svd(terms, full_matrices=False)
    return axes[:, sizes > 1e-7 * sizes[0]]


@dataclass(frozen=True)
class Smooth:
    """A regression, which `refit` carries on from. Groups are arrays of column numbers."""

    groups: tuple[Array, ...]
    penalties: Array
    waiting: tuple[Array, ...]
    coefficients: Array  # of every column
    fitted: Array
    held_out: Array  # each row's fit without that row

    @staticmethod
    def starting(groups: Sequence[Array], waiting: Sequence[Array]) -> "Smooth":
        penalties = np.r_[1e-8, np.full(len(groups), 1e-2)]
        return Smooth((np.array([0]), *groups), penalties, tuple(waiting), *np.empty((3, 0)))


def refit(smooth: Smooth, columns: Array, y: Array, weights: Array, entries: int) -> Smooth:
    """`weights` are inverse variances. Groups are let in so many times over."""
    root = np.sqrt(weights)
    for turn in range(entries + 1):
        used = np.concatenate(smooth.groups)
        x = columns[:, used] * root[:, None]
        penalties, covariance, beta = _by_evidence(smooth, x.T @ x, x.T @ (y * root))
        smooth = replace(smooth, penalties=penalties)
        if turn == entries or not smooth.waiting:
            break
        more = _with_entrants(smooth, columns, root, x, covariance, y * root - x @ beta)
        if len(more.groups) == len(smooth.groups):
            break
        smooth = more
    leverage = np.vecdot(x @ covariance, x).clip(0, 0.8)
    fitted = columns[:, used] @ beta
    held_out = fitted - leverage / (1 - leverage) * (y - fitted)
    coefficients = np.bincount(used, beta, columns.shape[1])
    return replace(smooth, coefficients=coefficients, fitted=fitted, held_out=held_out)


def least_squares(smooth: Smooth, columns: Array, y: Array) -> Smooth:
    """With one unknown variance, which the held-out errors give."""
    variance = y.var() + 1e-100
    for _ in range(2):
        smooth = refit(smooth, columns, y, np.full(len(y), 1 / variance), entries=3)
        variance = np.var(y - smooth.held_out) + 1e-6 * y.var() + 1e-100
    return smooth


def _by_evidence(smooth: Smooth, gram: Array, moments: Array) -> tuple[Array, Array, Array]:
    """The groups' penalties, and then the coefficients' covariance and mean."""
    group = np.repeat(np.arange(len(smooth.groups)), [len(each) for each in smooth.groups])
    penalties = smooth.penalties.copy()
    jitter = 1e-11 * gram.diagonal()
    for turn in range(4):
        covariance = np.linalg.inv(gram + np.diag(penalties[group] + jitter))
        beta = covariance @ moments
        if turn < 3:
            determined = np.bincount(group, 1 - penalties[group] * covariance.diagonal())
            ratios = (determined + 1e-9) / (np.bincount(group, beta**2) + 1e-18)
            penalties[1:] = ratios[1:].clip(1e-6, 1e9)
    return penalties, covariance, beta


def _with_entrants(
    smooth: Smooth, columns: Array, root: Array, x: Array, covariance: Array, residuals: Array
) -> Smooth:
    """By the score test of a variance component (Lin 1997), with Satterthwaite's χ²."""
    squares = (columns.T @ (residuals * root)) ** 2
    sizes = np.einsum("n,nk,nk->k", root**2, columns, columns)
    crude = [squares[group].sum() / (sizes[group].sum() + 1e-100) for group in smooth.waiting]
    dispersion = max(np.mean(residuals**2), 0.5)
    entrants = {}
    for i in np.argsort(crude)[::-1][:_TESTED].tolist():
        group = smooth.waiting[i]
        z = columns[:, group] * root[:, None]
        shared = z.T @ x
        information = z.T @ z - shared @ covariance @ shared.T
        if (trace := information.trace()) < 1e-9 * sizes[group].sum() + 1e-12:
            continue
        df = trace**2 / np.sum(information**2)
        ratio = squares[group].sum() / trace
        if special.chdtrc(df, df * ratio / dispersion) < constants.ENTRY_LEVEL / len(crude):
            entrants[i] = ratio, trace / df / ratio
    # Weak ones may only be standing in for the strongest, so wait for the next turn.
    top = max((ratio for ratio, _ in entrants.values()), default=0)
    entrants = {i: each for i, each in entrants.items() if each[0] > top / 3}
    return replace(
        smooth,
        groups=(*smooth.groups, *(smooth.waiting[i] for i in entrants)),
        penalties=np.r_[smooth.penalties, [penalty for _, penalty in entrants.values()]],
        waiting=tuple(group for i, group in enumerate(smooth.waiting) if i not in entrants),
    )
