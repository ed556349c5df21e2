"""Life-days saved by yearly PSA screening, for four age-specific thresholds.

It is a stand-in for the model that Ellis et al. emulated: smooth and deterministic, with the same
inputs and output. Its figures are invented, and say nothing about real screening.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr

BANDS = {"psa_40_44": 5, "psa_45_49": 5, "psa_50_54": 5, "psa_55_74": 20}  # years in each


def simulate(params: Mapping[str, float]) -> dict[str, float]:
    ages = np.arange(40, 75)
    thresholds = np.repeat([params[band] for band in BANDS], list(BANDS.values()))
    healthy_psa = np.log(0.6) + 0.03 * (ages - 40)
    since_onset = ages[None, :] - ages[:, None]  # rows are the age at onset
    positive = np.triu(0.8 * ndtr((healthy_psa + 0.22 * since_onset - np.log(thresholds)) / 0.55))
    first_found = positive * np.cumprod(np.c_[np.ones(len(ages)), 1 - positive[:, :-1]], axis=1)
    curable = np.exp(-((np.maximum(since_onset, 0) / 8.0) ** 2))
    onset, years_at_stake = 0.0012 + 0.0002 * (ages - 40), 0.13 * (82 - ages)
    false_alarms = ndtr((healthy_psa - np.log(thresholds)) / 0.55).sum()
    saved = 365 * onset @ ((first_found * curable) @ years_at_stake)
    return {"life_days": float(saved - 0.4 * false_alarms), "false_alarms": float(false_alarms)}
