"""The three ways to validate an emulator: on new runs, by leave-one-out, and on folds."""

import numpy as np

from emulant.arrays import Array, generator, parallel_map
from emulant.emulators import validation
from emulant.emulators.fitting import fit_output
from emulant.emulators.model import Moments
from emulant.emulators.multi_output import MultiOutput
from emulant.emulators.output import Fit
from emulant.emulators.validation import Checked, Validation, check_jointly, check_singly
from emulant.errors import InputError
from emulant.problem.dataset import Dataset


def on_new_runs(emulator: MultiOutput, x: Array, values: Array) -> Validation:
    checks = {}
    for j, output in emulator.outputs.items():
        rows = np.flatnonzero(np.isfinite(values[:, j]))
        if len(rows):
            checks[emulator.data.names[j]] = check_jointly(output, rows, x[rows], values[rows, j])
    if not checks:
        raise InputError("y has no values to validate against.")
    return validation.gather(checks, "held-out runs")


def on_own_runs(emulator: MultiOutput, folds: int | None = None) -> Validation:
    """By leave-one-out, unless folds are asked for or some model has no closed form for it."""
    data = emulator.data
    fits = {j: fit for j, fit in enumerate(emulator.fits) if isinstance(fit, Fit)}
    if folds is None and all(fit.held_out is not None for fit in fits.values()):
        checks = [_leave_one_out(data.column(j), fit) for j, fit in fits.items()]
        method = "held-out runs" if emulator.networked else "leave-one-out"
    else:
        checks = parallel_map(lambda j: _by_folds(emulator, data.column(j), folds or 5), fits)
        method = f"{folds or 5} folds"
    return validation.gather(dict(zip((data.names[j] for j in fits), checks, strict=True)), method)


def _leave_one_out(data: Dataset, fit: Fit) -> Checked:
    assert fit.held_out is not None
    moments = fit.held_out[:, data.point]
    made = ~np.isnan(moments[0])
    latent = Moments(*moments[:, made])
    return check_singly(fit.output, data.run[made], data.values[made, 0], latent)


def _by_folds(emulator: MultiOutput, data: Dataset, count: int) -> Checked:
    """Replicates of a point stay together, or they would predict each other."""
    rng = generator(emulator.options.seed, "folds")
    folds = rng.permutation(len(data)) % count
    parts = []
    for fold in np.unique(folds):
        try:
            fit = fit_output(data.points(folds != fold), emulator.options, rng)
        except InputError as error:
            name = data.names[0]
            raise InputError(f"{name!r} cannot be validated: without a fold, {error}.") from error
        out = data.points(folds == fold)
        parts.append(check_jointly(fit.output, out.run, out.x[out.point], out.values[:, 0]))
    return validation.join(parts)
