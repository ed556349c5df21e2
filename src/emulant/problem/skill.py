"""How near predictions come to a series of data, in the measures that referees ask for."""

import numpy as np

from emulant.arrays import Array


def skill(observed: Array, predicted: Array) -> dict[str, float]:
    """`nse` is Nash and Sutcliffe's efficiency, and `bias` is the mean of predicted less seen."""
    errors = predicted - observed
    spread = observed.var()
    squares = float(np.mean(errors**2))
    nse = 1 - squares / spread if spread > 0 else np.nan
    return {"rmse": squares**0.5, "nse": float(nse), "bias": float(errors.mean())}


def crps(observed: Array, drawn: Array) -> Array:
    """The continuous ranked probability score (Gneiting and Raftery 2007) of each column."""
    ranks = 2 * np.arange(len(drawn)) + 1 - len(drawn)
    spread = ranks @ np.sort(drawn, axis=0) / (len(drawn) * (len(drawn) - 1))
    return np.abs(drawn - observed).mean(axis=0) - spread
