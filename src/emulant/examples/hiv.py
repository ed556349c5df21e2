"""A stochastic, individual-based model of partnerships and HIV, from 1982 to 2008.

It is a stand-in for the model that Andrianakis et al. (2015) calibrated: it has as many inputs and
outputs, of like kinds, but it is not that model and says nothing about any real population.
"""

from collections.abc import Mapping
from typing import Any

import numba
import numpy as np

SHARES = ("men_active", "women_active", "men_concurrent", "women_concurrent")
BY_PERIOD = ("high_contact", "low_contact", "men_concurrency", "women_concurrency")
OTHERS = ("mixing", "high_long", "low_long", "long_years", "transmission", "primary_factor")
OUTPUTS = (
    *(f"hiv_{sex}_{year}" for year in (1992, 2001, 2007) for sex in ("men", "women")),
    "men_concurrent_1995",
    "men_new_partners",
    *("men", "men_one_long", "men_one_short", "men_two_long", "men_two_short", "men_both"),
    *("women", "women_one_long", "women_one_short", "women_several"),
)
START, STEP, FOUNDERS, ROOM = 1982.0, 0.5, 12000, 30000
SHORT_YEARS, ADULT_YEARS, SURVIVAL_YEARS, ENTRY_RATE = 0.6, 35.0, 11.0, 0.04
NEVER = 1e9


def simulate(params: Mapping[str, float], seed: int) -> dict[str, float]:
    shares = np.array([params[name] for name in SHARES], float)
    others = np.array([params[name] for name in OTHERS], float)
    periods = np.array([[params[f"{name}{i}"] for name in BY_PERIOD] for i in (1, 2, 3)], float)
    return dict(zip(OUTPUTS, _simulate(shares, periods, others, seed).tolist(), strict=True))


@numba.njit(cache=True, error_model="numpy")
def _simulate(shares: Any, periods: Any, others: Any, seed: int) -> Any:
    np.random.seed(seed)
    stream = np.random.randint(1, 2**62, 1).astype(np.uint64)
    mixing, high_long, low_long, long_years, transmission, primary_factor = others
    # People. A person's kind is 2 × (a woman) + (highly active).
    kind, concurrent = np.zeros(ROOM, np.int8), np.zeros(ROOM, np.bool_)
    death, infection = np.zeros(ROOM), np.full(ROOM, NEVER)
    partners = np.zeros((ROOM, 2), np.int16)  # short, long
    living, sizes = np.empty((4, ROOM), np.int32), np.zeros(4, np.int64)
    # Partnerships: the man, the woman and whether it is long; and when it ends.
    couples, ending = np.empty((4 * ROOM, 3), np.int32), np.empty(4 * ROOM)
    people = pairs = recent = 0
    out = np.zeros(len(OUTPUTS))

    for step in range(int((2008 - START) / STEP) + 1):
        now = START + step * STEP
        high, low, his_concurrency, her_concurrency = periods[(now >= 1992) + (now >= 2001)]

        entering = FOUNDERS if step == 0 else np.random.poisson(ENTRY_RATE * STEP * sizes.sum())
        before, people = people, min(people + entering, ROOM)
        for person in range(before, people):
            sex = person % 2
            kind[person] = group = 2 * sex + (_uniform(stream) < shares[sex])
            concurrent[person] = _uniform(stream) < shares[2 + sex]
            death[person] = now + np.random.exponential(ADULT_YEARS)
            living[group, sizes[group]] = person
            sizes[group] += 1
        for group in range(4):
            kept = 0
            for person in living[group, : sizes[group]]:
                living[group, kept] = person
                kept += death[person] > now
            sizes[group] = kept
        if now == 1985:
            for person in range(0, people, 11):
                _infect(person, now, infection, death)

        kept = 0
        for pair in range(pairs):
            man, woman, long = couples[pair, 0], couples[pair, 1], couples[pair, 2]
            if min(ending[pair], death[man], death[woman]) <= now:
                partners[man, long] -= 1
                partners[woman, long] -= 1
                continue
            couples[kept, 0], couples[kept, 1], couples[kept, 2] = man, woman, long
            ending[kept] = ending[pair]
            kept += 1
            first = min(infection[man], infection[woman])
            if first < now and max(infection[man], infection[woman]) == NEVER:
                rate = transmission * (primary_factor if now - first <= 0.5 else 1.0)
                to_woman = infection[woman] == NEVER
                if _uniform(stream) < rate * STEP * (1.3 if to_woman else 1.0):
                    _infect(woman if to_woman else man, now, infection, death)
        pairs = kept

        active_share = high * sizes[3] / max(high * sizes[3] + low * sizes[2], 1e-9)
        for active in range(2):
            attempts = np.random.poisson((high if active else low) * STEP * sizes[active])
            chance_active = mixing * active + (1 - mixing) * active_share
            for _ in range(attempts):
                man = living[active, int(_uniform(stream) * sizes[active])]
                if not _willing(man, partners, concurrent, his_concurrency, stream):
                    continue
                group = 2 + (_uniform(stream) < chance_active)
                woman = living[group, int(_uniform(stream) * sizes[group])]
                possible = sizes[group] > 0 and pairs < len(ending)
                if possible and _willing(woman, partners, concurrent, her_concurrency, stream):
                    long = _uniform(stream) < (high_long if active else low_long)
                    couples[pairs, 0], couples[pairs, 1], couples[pairs, 2] = man, woman, long
                    ending[pairs] = now + np.random.exponential(long_years if long else SHORT_YEARS)
                    partners[man, int(long)] += 1
                    partners[woman, int(long)] += 1
                    pairs += 1
                    recent += now > 2007

        if now in (1992, 1995, 2001, 2007, 2008):
            men = _survey(0, living, sizes, partners, infection)
            women = _survey(1, living, sizes, partners, infection)
            if now == 1995:
                out[6] = men[4:].sum()
            elif now == 2008:
                out[7], out[8], out[9:14] = recent / men[0], men[0], men[2:]
                out[14], out[15:17], out[17] = women[0], women[2:4], women[4:].sum()
            else:
                at = 2 * ((now > 1992) + (now > 2001))
                out[at], out[at + 1] = men[1], women[1]
    return out


@numba.njit(cache=True, inline="always")
def _uniform(stream: Any) -> float:
    """A 64-bit congruential generator (Knuth's MMIX). NumPy's would take half of the run."""
    stream[0] = stream[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64(stream[0] >> np.uint64(11)) * 2.0**-53


@numba.njit(cache=True, inline="always")
def _infect(person: int, now: float, infection: Any, death: Any) -> None:
    infection[person] = now
    death[person] = min(death[person], now + SURVIVAL_YEARS * np.random.gamma(3.0, 1 / 3))


@numba.njit(cache=True, inline="always")
def _willing(person: int, partners: Any, concurrent: Any, concurrency: float, stream: Any) -> bool:
    if partners[person, 0] + partners[person, 1] == 0:
        return True
    return _uniform(stream) < concurrency * (1.0 if concurrent[person] else 0.1)


@numba.njit(cache=True)
def _survey(sex: int, living: Any, sizes: Any, partners: Any, infection: Any) -> Any:
    """How many; then the shares with HIV, one long, one short, only long, only short, and both."""
    counts = np.zeros(7)
    for group in (2 * sex, 2 * sex + 1):
        for person in living[group, : sizes[group]]:
            short, long = partners[person, 0], partners[person, 1]
            counts[0] += 1
            counts[1] += infection[person] < NEVER
            if short and long:
                counts[6] += 1
            elif short or long:
                counts[2 + (short > 0) + 2 * (short + long > 1)] += 1
    counts[0] = max(counts[0], 1.0)
    counts[1:] /= counts[0]
    return counts
