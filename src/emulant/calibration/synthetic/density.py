"""The density of a few summaries, given the inputs.

Each has a margin. Its residual is then regressed on those before it, again with a location and a
scale, which gives correlations that may vary with the inputs. For two or three amounts, a mixture
of normals may instead give the shape of their joint scatter.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from emulant.arrays import Array, Rng
from emulant.calibration.synthetic import constants
from emulant.calibration.synthetic.margins import (
    OPEN,
    Margin,
    Margins,
    Scores,
    fit_margin,
    joined,
    log_chance,
    scores_of,
    smooths_of,
)
from emulant.calibration.synthetic.smooth import Basis, Smooth, hinge, polynomials
from emulant.codec import stored
from emulant.emulators.links import Links
from emulant.emulators.scales import steadying_links
from emulant.sampling.mixture import Mixture, fit_by_em

_WILD = 5.0  # A residual counts for no more than this in predicting the next.
_STRAY = -6.0  # the log share of a broad normal, which gives a mixture tails


@stored("Cells")
class Cells:
    edges: Array  # between one summary's values, on its natural scale
    table: Array  # (3, values), on its steadied scale

    def __call__(self, values: Array) -> Array:
        return self.table[:, np.searchsorted(self.edges, values)]


@stored("Dependence")
class Dependence:
    dependent: Array  # the summaries that have one of `margins`
    products: Array  # (2, terms): a summary, and the column by which its effect varies
    margins: Margins


@stored("Density")
class Density:
    cells: tuple[Cells, ...]
    margins: Margins
    dependence: Dependence | None = None
    mixtures: tuple[Mixture, ...] = ()  # the body and the tails, in place of a dependence

    def observe(self, summaries: Array) -> Array:
        """From (rows, summaries) to their cells."""
        pairs = zip(self.cells, summaries.T, strict=True)
        return np.stack([cells(values) for cells, values in pairs], axis=-1)

    def log_density(self, columns: Array, cells: Array) -> Array:
        """Up to a constant of the data. `columns` are the basis at each point."""
        if self.mixtures:
            errors = self.margins.standardised(columns, cells[2])
            body, tails = (each.log_density(errors) for each in self.mixtures)
            return np.logaddexp(body, tails + _STRAY) - self.margins.log_scales(columns).sum(axis=1)
        return log_chance(*self._innovations(columns, cells)).sum(axis=1)

    def residuals(self, columns: Array, cells: Array) -> Array:
        """Each has a mean square of at most 1, and of 1 if it is an amount."""
        if self.mixtures:
            errors = self.margins.standardised(columns, cells[2])
            tails = self.mixtures[1]
            return 2 * (errors - tails.means[0]) @ tails.whiteners[0]
        return scores_of(*self._innovations(columns, cells)).residual

    def _innovations(self, columns: Array, cells: Array) -> tuple[Array, Array]:
        standard = self.margins.standardised(columns, cells[:2])
        tail = self.margins.tail.copy()
        if given := self.dependence:
            terms = _terms(columns, scores_of(standard, tail).residual, given.products)
            own = standard[..., given.dependent]
            standard[..., given.dependent] = given.margins.standardised(terms, own)
            tail[given.dependent] = given.margins.tail
        return standard, tail


def fit_density(basis: Basis, x: Array, summaries: Array, rng: Rng) -> Density:
    columns = basis(x)
    links = steadying_links(summaries, polynomials(x))
    cells = [_cells_of(values, links[np.array([j])]) for j, values in enumerate(summaries.T)]
    seen = [each(values) for each, values in zip(cells, summaries.T, strict=True)]
    margins = [fit_margin(each, columns, *smooths_of(basis)) for each in seen]
    density = Density(tuple(cells), joined(margins))
    amounts = all(len(each.edges) > 0.9 * len(x) for each in cells)
    may_mix = amounts and len(cells) <= constants.MOST_MIXED
    if may_mix and (mixed := _fit_mixture(basis, columns, seen, margins, rng)):
        return replace(density, margins=mixed[0], mixtures=mixed[1])
    return replace(density, dependence=_fit_dependence(basis, columns, seen, margins))


def _cells_of(values: Array, link: Links) -> Cells:
    steadied = link.forward(values[:, None])
    distinct = np.unique(values)
    edges = (distinct[1:] + distinct[:-1]) / 2
    ends, middles = (
        (link.forward(each[:, None])[:, 0] - steadied.mean()) / steadied.std()
        for each in (edges, distinct)
    )
    return Cells(edges, np.array([np.r_[-OPEN, ends], np.r_[ends, OPEN], middles]))


def _terms(columns: Array, residuals: Array, products: Array) -> Array:
    z = residuals.clip(-_WILD, _WILD)
    return np.hstack([columns, z, hinge(z) - 1, z[:, products[0]] * columns[:, products[1]]])


def _fit_dependence(
    basis: Basis, columns: Array, seen: list[Array], margins: list[Margin]
) -> Dependence | None:
    standard = [margin.standardised(cells) for margin, cells in zip(margins, seen, strict=True)]
    residuals = scores_of(np.stack(standard, axis=-1), joined(margins).tail).residual
    inputs = columns[:, np.concatenate(basis.slopes)]
    size = len(seen)
    first = columns.shape[1]
    products = list[tuple[int, int]]()
    varying: dict[int, list[Array]] = {}  # by dependent summary, its groups of products
    for j in range(1, size):
        if pair := _varying_correlation(residuals[:, : j + 1], inputs):
            other, k = pair
            own = first + 2 * size + len(products) + np.arange(1 + len(basis.curves[k]))
            products += [(other, column) for column in (*basis.slopes[k], *basis.curves[k])]
            varying[j] = [own[:1], own[1:]]
        elif _depends(residuals[:, : j + 1]):
            varying[j] = []
    if not varying:
        return None
    pairs = np.array(products, int).reshape(-1, 2).T
    terms = _terms(columns, residuals, pairs)
    fitted = []
    for j, groups in varying.items():
        earlier = first + np.arange(j)
        singly = [*np.r_[earlier, earlier + size][:, None]]
        of_inputs = [np.concatenate(basis.slopes), *basis.curves]
        location = Smooth.starting([], [*singly, earlier, *groups, *of_inputs])
        scale = Smooth.starting([], [*singly, *basis.slopes, *basis.curves])
        fitted.append(fit_margin(standard[j], terms, location, scale))
    return Dependence(np.array(list(varying)), pairs, joined(fitted))


def _with_the_last(residuals: Array) -> Array:
    """Each earlier column times the last, all centred."""
    z = residuals.clip(-_WILD, _WILD)
    z -= z.mean(axis=0)
    return z[:, :-1] * z[:, -1:]


def _varying_correlation(residuals: Array, inputs: Array) -> tuple[int, int] | None:
    """The earlier summary and the input by which the last one's correlation surely varies."""
    both = _with_the_last(residuals)
    sds = np.abs(both.T @ inputs) / np.sqrt((both**2).T @ inputs**2 + 1e-9)
    other, k = np.unravel_index(sds.argmax(), sds.shape)
    return (int(other), int(k)) if sds.max() > constants.DEPENDENT_SDS else None


def _depends(residuals: Array) -> bool:
    """Whether the last, or its size, goes with any of the others; or weakly with them all."""
    both = np.hstack([_with_the_last(residuals), _with_the_last(np.abs(residuals))])
    sds = both.sum(axis=0) / np.sqrt(np.sum(both**2, axis=0) + 1e-9)
    together = -special.ndtri(special.chdtrc(len(sds), sds @ sds))
    return bool(max(np.abs(sds).max(), together) > constants.DEPENDENT_SDS)


def _fit_mixture(
    basis: Basis, columns: Array, seen: list[Array], margins: list[Margin], rng: Rng
) -> tuple[Margins, tuple[Mixture, Mixture]] | None:
    """The margins are fitted again under it, since its narrow parts place them more sharply."""
    margins = list(margins)
    errors = np.column_stack([m.standardised(c[2]) for m, c in zip(margins, seen, strict=True)])
    halves = np.arange(len(errors)) % 2 == 0

    def held_out(parts: int) -> float:
        found = [
            fit_by_em(errors[h], parts, rng).log_density(errors[~h]) for h in (halves, ~halves)
        ]
        return float(np.logaddexp(np.concatenate(found), 2 * _STRAY).sum())

    afforded = [parts for parts in (2, 4, 8) if len(errors) > 20 * parts * (len(seen) + 1)]
    gains = {1: held_out(1) + constants.MIXTURE_GAIN} | {n: held_out(n) for n in afforded}
    if (parts := max(gains, key=gains.__getitem__)) == 1:
        return None
    for _ in range(4):
        mixture = fit_by_em(errors, parts, rng)
        for j, cells in enumerate(seen):
            law = partial(_mixture_scores, mixture, errors, j)
            margins[j] = fit_margin(cells, columns, *smooths_of(basis), law, margins[j])
            errors[:, j] = margins[j].standardised(cells[2])
    tried = [mixture, fit_by_em(errors, parts, rng)]  # Now and then one ends in a poor optimum.
    body = max(tried, key=lambda each: each.log_density(errors).sum())
    return joined(margins), (body, fit_by_em(errors, 1, rng).widened(4))


def _mixture_scores(mixture: Mixture, errors: Array, j: int, cells: Array) -> Scores:
    errors = np.where(np.arange(errors.shape[1]) == j, cells[2][:, None], errors)
    slope = -mixture.with_gradient(errors)[1][:, j]
    return Scores(slope, slope * cells[2] - 1, np.ones(len(slope)), cells[2])
