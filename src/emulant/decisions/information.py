"""The value of information: what would be gained by choosing after learning something.

Emulated costs and effects are regressed on what would be learnt (Strong, Oakley and Brennan 2014;
Strong et al. 2015). That gives a rule for choosing, which is then valued like any other mean. An
error in the rule costs only its square, since the rule errs where the choice is close.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from emulant.arrays import Array, Rng, generator, parallel_map
from emulant.decisions import constants
from emulant.decisions.draws import Distribution
from emulant.decisions.economics import against, choice, expected_loss, gains, net_benefit, rivals
from emulant.decisions.expansion import fit_expansion
from emulant.decisions.research import Research
from emulant.decisions.sample import Estimate, Sample
from emulant.decisions.surrogate import Points
from emulant.problem.dataset import ROUNDING

EVERYTHING = "everything"
TOO_ROUGH = "the emulator finds no gain, but is too rough to rule one out"


def perfect_information(
    sample: Sample,
    points: Points,
    distribution: Distribution,
    groups: Mapping[str, Sequence[str]],
    grid: Array,
) -> pd.DataFrame:
    """By willingness: the EVPI, and the EVPPI of each parameter and group."""
    gained = [gains(sample, willingness) for willingness in grid]
    whole = np.array([np.array(expected_loss(each))[:, choice(each)] for each in gained])
    rough = np.array([_may_hide_a_gain(each) for each in gained])
    subjects: list[tuple[str, Sequence[str]]] = [(name, [name]) for name in points.free]
    taken = {EVERYTHING, *points.free}
    subjects += [
        (f"{name} (group)" if name in taken else name, own) for name, own in groups.items()
    ]

    def partial(subject: tuple[str, Sequence[str]]) -> Array:
        names = list(subject[1])
        rng = generator(distribution.seed, "information", subject[0])
        known = Points(points.simulated[names], points.free[names], points.batches)
        found = _values(sample, known, distribution.rows_behind(names), grid, gained, rng)
        found[:, 0] = np.clip(found[:, 0], 0, whole[:, 0])
        found[rough & (found[:, 0] == 0)] = np.nan
        return found

    values = np.vstack([whole, *parallel_map(partial, subjects, "Valuing information")])
    about = np.repeat([EVERYTHING, *(name for name, _ in subjects)], len(grid))
    table = pd.DataFrame({"willingness": np.resize(grid, len(about)), "about": about})
    return table.assign(value=values[:, 0], se=values[:, 1])


def sample_information(
    sample: Sample,
    points: Points,
    distribution: Distribution,
    studies: Sequence[Research],
    willingness: float,
) -> pd.DataFrame:
    """The EVSI of each study at each size, from a data set simulated at every draw."""
    grid = np.array([willingness])
    gained = [gains(sample, willingness)]
    rows = []
    for study in studies:
        worth = distribution.rows_behind(list(study.parameters))
        for size in study.sizes:
            rng = generator(distribution.seed, "study", study.name, size)
            simulated, free = (
                study.estimates(x, size, rng) for x in (points.simulated, points.free)
            )
            known = Points(simulated, free, points.batches)
            value, se = _values(sample, known, worth, grid, gained, rng)[0]
            if value <= 0 and _may_hide_a_gain(gained[0]):
                value, se = np.nan, np.nan
            rows.append((study.name, size, np.maximum(value, 0), se))
    return pd.DataFrame(rows, columns=["study", "size", "value", "se"])


def with_reasons(table: pd.DataFrame) -> pd.DataFrame:
    """If any value is blank, a column of notes says why."""
    blank = table["value"].isna()
    return table.assign(notes=np.where(blank, TOO_ROUGH, "")) if blank.any() else table


def _may_hide_a_gain(gained: Sample) -> bool:
    """Whether the choice is in doubt, and the emulator may miss much of what sways it.

    Rules for choosing are learnt from the emulator, so finding no gain then shows nothing. The part
    of its residuals that is surely the simulator's noise hides none.
    """
    usual = choice(gained)
    share, doubt = gained.signal
    behind = against(gained, usual)
    missed = behind.residuals.var(axis=0).sum() * min(share + constants.SURE * doubt, 1)
    seen = behind.free.var(axis=0).sum()
    in_doubt = np.array(expected_loss(gained))[:, usual].any()
    return bool(in_doubt and seen < constants.VALIDATED * (seen + missed))


def _values(
    sample: Sample, known: Points, worth: int, grid: Array, gained: Sequence[Sample], rng: Rng
) -> Array:
    """(willingness, value and error) of choosing after seeing `known`."""
    differences = sample.map(lambda values: values - values[..., :1, :])
    count = len(known.free)
    worth = min(worth, len(known.free))
    factors = known.factors(known.free)
    shape = (-1, *sample.free.shape[1:])
    expansion = fit_expansion(factors, differences.free.reshape(count, -1), worth)
    fitted = expansion(factors).reshape(shape)
    shift = differences.residuals.mean(axis=0)
    at_simulated = expansion(known.factors(known.simulated)).reshape(shape) + shift
    # Errors like the regression's own. Choosing on errors seems to gain, which is taken back.
    unexplained = rng.permutation(differences.free - fitted)
    residuals = differences.residuals
    errors = unexplained * np.sqrt(len(expansion.terms) / worth)
    errors += rng.choice(residuals - shift, count) * np.sqrt(known.free.shape[1] / len(residuals))
    fitted, errors = np.asfortranarray(fitted + shift), np.asfortranarray(errors)
    found = []
    for willingness, each in zip(grid, gained, strict=True):
        expected, error = net_benefit(fitted, willingness), net_benefit(errors, willingness)
        rules = expected.argmax(axis=1), net_benefit(at_simulated, willingness).argmax(axis=1)
        usual = choice(each)
        value, se = each.combine(
            _gain(each.free, rules[0], usual), _gain(each.residuals, rules[1], usual)
        )
        bests = [(expected + k * error).max(axis=1).mean() for k in (-1, 0, 1)]
        flattery = (bests[0] + bests[2]) / 2 - bests[1]
        flattery *= flattery > ROUNDING * np.abs(bests).max()
        found.append((value - flattery, np.hypot(se, flattery)))
    return np.array(found)


def _gain(values: Array, chosen: Array, usual: int) -> Array:
    return values[np.arange(len(values)), chosen] - values[:, usual]


def tornado(gained: Sample, points: Points, scenarios: Sequence[str]) -> pd.DataFrame:
    """The best scenario's lead, where each parameter is in its low and high tails.

    The lead is over the best of the rest in that tail. The other parameters vary as they do there,
    so a posterior's correlations are kept.
    """
    behind = against(gained, choice(gained))
    gap, gap_se = behind.mean()
    others = rivals(gap, gap_se)
    leads = behind.map(lambda values: -values[..., others])
    usual = -gap[others[0]]
    rows = []
    for name, column in points.free.items():
        both = column, points.simulated[name]
        if column.dtype.kind in "fiu":
            levels = [constants.TAIL, 1 - constants.TAIL]
            low, high = column.quantile(levels, interpolation="nearest")
            tails = [each <= low for each in both], [each >= high for each in both]
        else:  # The worst category, and the best.
            means = pd.DataFrame(leads.free).groupby(column.to_numpy(), sort=False).mean()
            low = means.min(axis=1).idxmin()
            high = means.min(axis=1).idxmax()
            tails = [each == low for each in both], [each == high for each in both]
        row = {"parameter": name, "low": low, "high": high}
        for end, tail in zip(("low", "high"), tails, strict=True):
            value, se = _mean_within(leads, *tail)
            k = value.argmin()
            row |= {f"at_{end}": value[k], f"at_{end}_se": se[k]}
            row[f"rival_{end}"] = scenarios[others[k]]
        rows.append(row)
    table = pd.DataFrame(rows)
    spans = np.ptp(table[["at_low", "at_high"]].assign(usual=usual).to_numpy(), axis=1)
    return table.iloc[np.argsort(-spans, kind="stable")].reset_index(drop=True)


def _mean_within(sample: Sample, free: pd.Series, simulated: pd.Series) -> Estimate:
    on_free, on_simulated = (each.to_numpy()[:, None] / free.mean() for each in (free, simulated))
    centre = np.mean(on_free * sample.free, axis=0)
    value, se = sample.combine(on_free * (sample.free - centre), on_simulated * sample.residuals)
    return Estimate(centre + value, se)
