"""An emulator of a user's own table of runs."""

from collections.abc import Sequence

import numpy as np

from emulant.emulators.checking import on_own_runs
from emulant.emulators.emulator import Emulator
from emulant.emulators.fitting import fit_emulator
from emulant.emulators.gp.hamiltonian import CONVERGED
from emulant.emulators.inputs import (
    Points,
    as_columns,
    encode,
    learn_columns,
    output_values,
    outputs_for,
)
from emulant.emulators.multi_output import MultiOutput
from emulant.emulators.options import Options
from emulant.emulators.output import Fit
from emulant.emulators.validation import ADVICE, SOUND, Validation
from emulant.errors import InputError, listing, notify
from emulant.problem.dataset import Dataset, numbers_named


def fit_tables(X: Points, y: Points, options: Options, categorical: Sequence[str] = ()) -> Emulator:
    inputs = as_columns(X, "X", "x")
    outputs = outputs_for(X, y)
    if len(inputs) != len(outputs):
        raise InputError(f"X has {len(inputs):,} rows and y has {len(outputs):,}. They must agree.")
    if inputs.empty or outputs.empty:
        needs = "X and y each need rows, and at least one column."
        raise InputError(f"There are no runs to fit. {needs}")
    columns = learn_columns(inputs, [categorical] if isinstance(categorical, str) else categorical)
    idle = [each.name for each in columns if each.low == each.high or len(each.levels) == 1]
    if idle:
        notify(f"Input {listing(map(repr, idle))} never varies, so its effect cannot be learnt.")
    names = list(outputs.columns)
    x = encode(columns, inputs)[0]
    values = output_values(outputs, names)
    options.check_installed()
    for name, column in zip(names, values.T, strict=True):
        for what, bad in (("infinite", np.isinf(column)), ("missing", np.isnan(column))):
            if bad.any():
                rows = listing(outputs.index[bad], 5)
                notify(f"Output {name!r} is {what} in rows {rows}, and is fitted without them.")
    data = Dataset.of_rows(x, np.where(np.isinf(values), np.nan, values), numbers_named(names))
    emulator = announce_faults(fit_emulator(columns, data, options))
    if all(fit.held_out is not None for fit in emulator.fits if isinstance(fit, Fit)):
        announce_verdicts(on_own_runs(emulator))
    return Emulator(emulator)


def announce_verdicts(validation: Validation) -> None:
    failed = validation.table[~validation.table["verdict"].isin(SOUND)]
    for verdict, names in failed.groupby("verdict")["output"]:
        fact = f"By {validation.method}, the emulator of {listing(map(repr, names))} is {verdict}"
        notify(f"{fact}: {ADVICE[verdict]}.")


def announce_faults(emulator: MultiOutput) -> MultiOutput:
    """Warn of each output that has no sound emulator, and refuse one that has none at all."""
    fits = dict(zip(emulator.data.names, emulator.fits, strict=True))
    for name, fit in fits.items():
        if isinstance(fit, str):
            if not emulator.outputs:
                raise InputError(f"Output {name!r} has no emulator: {fit}.")
            notify(f"Output {name!r} has no emulator: {fit}. Its predictions are NaN.")
        elif np.greater(fit.chose.get("r_hat", 0), CONVERGED):
            fact = f"the chains have not converged (R̂ = {fit.chose['r_hat']:.2f})"
            notify(f"Output {name!r}: {fact}. Try method='map'.")
    return emulator
