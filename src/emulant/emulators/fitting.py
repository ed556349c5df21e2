"""The one route to an emulator. Every job takes it, and so does `emulant.fit`."""

from dataclasses import replace

import numpy as np

from emulant.arrays import Array, Rng, generator, parallel_map
from emulant.emulators import constants
from emulant.emulators.active_inputs import pooled, regress
from emulant.emulators.folds import on_folds
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.spec import rescaled
from emulant.emulators.inflation import Inflation
from emulant.emulators.inputs import Column, columns_of
from emulant.emulators.jumps import treed_if_better
from emulant.emulators.model import Moments
from emulant.emulators.multi_output import MultiOutput
from emulant.emulators.options import Options
from emulant.emulators.output import Fit, constant_output
from emulant.emulators.stochastic import fit_stochastic
from emulant.emulators.training import NO_HINTS, CrossValidate, Effort, Hints, Search, Training
from emulant.emulators.transforms import fit_transform
from emulant.errors import InputError
from emulant.problem.dataset import Dataset
from emulant.problem.space import Space

FULL_EFFORT = Effort()


def fit_emulator(
    columns: tuple[Column, ...],
    data: Dataset,
    options: Options,
    effort: Effort = FULL_EFFORT,
    weights: Array | None = None,
    start: MultiOutput | None = None,
    box: Array | None = None,
    enough: Array | None = None,
    probed: bool = False,
) -> MultiOutput:
    """Fit every output of `data`, whose inputs are `columns`, encoded and scaled to any `box`.

    `weights` says how much accuracy matters at each point. `start`, a fit to earlier runs,
    shortens the work. `enough` is each output's error that is not worth improving on. `probed` says
    that runs were repeated to look for noise. An output that cannot be fitted does not stop the
    others.
    """
    options.check_size(len(data), len(data.names))
    by_id = None if weights is None else dict(zip(data.ids.tolist(), weights, strict=True))
    likely = _likely_inputs(data, effort, start)

    def fit(j: int) -> Fit | str:
        column = data.column(j)
        rng = generator(options.seed, "fit", data.names[j])
        own = None if by_id is None else np.array([by_id[each] for each in column.ids.tolist()])
        # A few equal rows of a table may be copies, and show nothing.
        shown = probed or (Search.SCATTER in effort.search and column.mostly_replicated)
        repeatable = shown and not options.noise and not column.scattered
        hints = Hints(
            0.0 if enough is None else float(enough[j]), tuple(likely[j].tolist()), repeatable
        )
        try:
            return fit_output(column, options, rng, effort, own, _moved(start, j, box), hints)
        except InputError as error:
            return str(error)
        except np.linalg.LinAlgError:
            return "its runs could not be factorised; try another kernel or a transform"

    fits = tuple(parallel_map(fit, range(len(data.names)), "Fitting emulators"))
    return MultiOutput(columns, options, data, fits, box)


def _likely_inputs(data: Dataset, effort: Effort, start: MultiOutput | None) -> list[Array]:
    """For each output, from the others' earlier fits, or else from regressions on their ranks."""
    dimension = data.x.shape[1]
    count = len(data.names)
    if dimension <= constants.FEW_INPUTS or Search.ACTIVE_INPUTS not in effort.search or count < 3:
        return [np.empty(0, int)] * count

    def own(j: int) -> Array:
        fit = start.of_mean(j) if start else None
        column = data.column(j)
        if fit and isinstance(fit.output.model, Process):
            return fit.output.model.kernel.axes
        if len(column) < constants.MIN_POINTS:
            return np.empty(0, int)
        return regress(column.x, np.searchsorted(np.sort(column.mean[:, 0]), column.mean[:, 0]))[0]

    return pooled(parallel_map(own, range(count)), dimension)


def _moved(start: MultiOutput | None, j: int, box: Array | None) -> Fit | None:
    """An output's earlier fit, for inputs that are scaled to this box."""
    fit = start.of_mean(j) if start else None
    if not (start and fit and isinstance(fit.output.model, Process)) or box is None:
        return fit
    low, high = start.scaled(box)
    return replace(
        fit, output=replace(fit.output, model=rescaled(fit.output.model, low, high - low))
    )


def study_inputs(space: Space, data: Dataset) -> tuple[tuple[Column, ...], Dataset]:
    """A study's dataset as emulators see it, with the columns that encode new points likewise."""
    sound = data.runs(~data.failed)
    x = space.features(sound.x)[sound.point]
    return columns_of(space), Dataset.of_rows(x, sound.values, sound.outputs)


def boxed_inputs(space: Space, data: Dataset) -> tuple[tuple[Column, ...], Dataset, Array]:
    """The same for runs that may fill only a speck. Their own box becomes the unit cube."""
    columns, data = study_inputs(space, data)
    low = data.x.min(axis=0)
    width = np.ptp(data.x, axis=0)
    box = np.array([low, low + np.where(width > 0, width, 1)])
    return columns, replace(data, x=(data.x - low) / np.ptp(box, axis=0)), box


def fit_output(
    data: Dataset,
    options: Options,
    rng: Rng,
    effort: Effort = FULL_EFFORT,
    weights: Array | None = None,
    start: Fit | None = None,
    hints: Hints = NO_HINTS,
) -> Fit:
    y = data.values[:, 0]
    least = constants.MIN_POINTS
    if len(data) < least:
        raise InputError(f"it has values at {len(data)} distinct points, and needs {least}")
    if np.ptp(y) == 0:
        return Fit(constant_output(y[0]), {"model": "constant"}, np.zeros((3, len(data))))
    if options.of_means and data.scattered and not options.kind.varying_noise:
        rest = options, rng, effort, weights, start, hints
        return fit_stochastic(data, lambda means: fit_output(means, *rest))
    transform = fit_transform(options.transform or "none", y)
    training = Training(data, transform, options.form, effort, weights, start, rng, hints)
    fit = options.kind.fit(training)
    if effort.cross_validate is CrossValidate.ALWAYS and not fit.cross_validated:
        fit = replace(fit, held_out=on_folds(options.kind.fit, training), cross_validated=True)
    if hints.repeatable and effort.jumps and options.model == "auto" and not options.kernel:
        fit = treed_if_better(training, fit)
    if hints.repeatable:
        fit = _without_noise(fit)
    return replace(fit, chose={"model": options.model, "transform": transform.name, **fit.chose})


def _without_noise(fit: Fit) -> Fit:
    """Runs repeat exactly, so what the model takes for noise is its own error."""
    output = replace(fit.output, inflation=replace(fit.output.inflation, nugget=True))
    held_out = fit.held_out
    if held_out is not None:
        held_out = np.array(Inflation(nugget=True)(Moments(*held_out)))
    chose = {**fit.chose, "noise": "none"} if "noise" in fit.chose else fit.chose
    return replace(fit, output=output, held_out=held_out, chose=chose)
