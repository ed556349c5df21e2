"""Runs outrank predictions: a cut or a classifier that would rule out a real match gives way."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from emulant.calibration.history_matching import constants
from emulant.calibration.history_matching.cut import Cut
from emulant.emulators.classifier import FailureClassifier
from emulant.emulators.logistic import Logistic
from emulant.problem.dataset import Dataset

C = TypeVar("C", bound=FailureClassifier | Logistic)


def inflate_to_keep_matches(cut: Cut, matches: Dataset, level: float) -> Cut:
    """The cut, widened where an emulator's error would rule out runs that truly match."""
    for _ in range(constants.MAX_DOUBLINGS):
        matches = matches.points(~cut.within(matches.x, level))
        if len(matches) == 0:
            break
        terms = cut.terms(matches.x, cut.used)
        each = np.abs(terms.gap) / cut.total_sd(terms)
        blamed = each >= np.minimum(level, each.max(axis=1, keepdims=True))
        errors = cut.working.value - terms.gap - cut.on_scale(matches.mean)
        wrong = (errors**2 > 9 * terms.scatter / matches.count) & (terms.emulator_sd > 0)
        widen = (blamed & wrong)[cut.judge(terms) > level].any(axis=0)
        if not widen.any():
            break
        cut = cut.inflated(np.where(widen, 2.0, 1.0))
    return cut


def raise_threshold(model: C | None, matches: Dataset) -> C | None:
    """The classifier, with its threshold raised if need be to spare runs that truly match."""
    if model is None:
        return None
    excess = model.excess(matches.x[matches.share(matches.failed) < 0.5]).max(initial=0)
    return replace(model, threshold=model.threshold + 1.01 * excess)
