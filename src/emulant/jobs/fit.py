"""Emulators from tables of runs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from emulant.emulators.emulator import Emulator, fit_emulator, load_emulator
from emulant.emulators.inputs import as_columns, learn_columns
from emulant.emulators.options import Options
from emulant.errors import InputError, listing, notify


def fit(
    X: Any,
    y: Any,
    model: str = "auto",
    *,
    kernel: str | None = None,
    trend: str | None = None,
    transform: str | None = None,
    noise: str | None = None,
    method: str | None = None,
    order: int | None = None,
    measure: str | None = None,
    tuning: str | None = None,
    categorical: Sequence[str] = (),
    seed: int = 0,
) -> Emulator:
    """Learn an emulator of each output from runs. Rows with the same inputs are replicates.

    Args:
        X: The inputs, a row for each run. Columns of text are categories.
        y: One output or a table of them. NaN marks a missing value.
        model: "auto", "gp", "hetgp", "additive", "treed", "bart" or "boosted". "auto" makes each
            choice below that is left as None by cross-validation, and corrects its error bars.
        kernel: "matern52", "squared_exponential", "matern32", "exponential", "power_exponential"
            or "rational_quadratic".
        trend: "constant", "linear", "quadratic" or "cubic".
        transform: "none", "log", "sqrt" or "logit". Results are in natural units regardless.
        noise: "constant" or "none"; or, depending on the inputs, "coupled", "kersting",
            "loglinear", "logquadratic" or "latent".
        method: "map", "ml", or "hmc" to average over hyperparameters.
        order: For "additive", the most inputs in one term. The default is 2.
        measure: For "additive", the inputs' distribution: "uniform" or "normal".
        tuning: For "additive": "joint" or "two_stage".
        categorical: Inputs whose numbers are only labels.
        seed: For folds and samplers.
    """
    options = Options(model, kernel, trend, transform, noise, method, order, measure, tuning, seed)
    inputs, outputs = as_columns(X, "X", "x"), as_columns(y, "y", "y")
    if len(inputs) != len(outputs):
        raise InputError(f"X has {len(inputs):,} rows and y has {len(outputs):,}. They must agree.")
    if inputs.empty or outputs.empty:
        raise InputError(
            "There are no runs to fit. X and y each need rows, and at least one column."
        )
    columns = learn_columns(inputs, [categorical] if isinstance(categorical, str) else categorical)
    if idle := [each.name for each in columns if each.low == each.high or len(each.levels) == 1]:
        notify(f"Input {listing(map(repr, idle))} never varies, so its effect cannot be learnt.")
    return fit_emulator(columns, inputs, outputs, options)


def load(path: str | Path) -> Emulator:
    """An emulator that `Emulator.save` or `emulant fit` wrote."""
    return load_emulator(Path(path))
