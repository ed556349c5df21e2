"""Fitting one output with any of the models."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emulant.arrays import Array, Rng
from emulant.codec import stored
from emulant.emulators.automatic import fit_automatic
from emulant.emulators.ensemble import mix
from emulant.emulators.gp.hamiltonian import sample_hyperparameters
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.spec import GPSpec, fit_process
from emulant.emulators.gp.tuning import with_least_jitter
from emulant.emulators.inflation import Inflation
from emulant.emulators.options import Options
from emulant.emulators.output import Output, constant_output
from emulant.emulators.replicates import group_rows
from emulant.emulators.selection import leave_one_out
from emulant.emulators.transforms import (
    TRANSFORMS,
    fit_transform,
    transform_data,
    usable_transforms,
)
from emulant.emulators.treed.sampler import fit_treed
from emulant.emulators.trees import fit_bart, fit_boosted
from emulant.errors import InputError

MIN_POINTS = 3


@stored("Fit")
@dataclass(frozen=True)
class Fit:
    output: Output
    chose: dict[str, Any] = field(default_factory=dict)  # for people to read
    held_out: Array | None = None  # (3, distinct points): leave-one-out moments, NaN where not made


def fit_output(x: Array, y: Array, options: Options, rng: Rng) -> Fit:
    points = len(group_rows(x)[0])
    if points < MIN_POINTS:
        raise InputError(f"it has values at {points} distinct points, and needs {MIN_POINTS}")
    if np.ptp(y) == 0:
        return Fit(constant_output(y[0]), {"model": "constant"}, np.zeros((3, points)))
    name = options.transform or "none"
    if (transform := fit_transform(name, y)) is None:
        raise InputError(
            f"the {name} transform needs {TRANSFORMS[name]}, not {y.min():g} to {y.max():g}"
        )
    chose: dict[str, Any] = {"model": options.model, "transform": name}
    spec = _spec(options)
    data = transform_data(transform, x, y).data
    if spec.noise == "none" and data.scattered:
        raise InputError("its replicates differ, so noise cannot be 'none'")
    if options.model == "auto":
        transforms = [transform] if options.transform else usable_transforms(y)
        aspects = {"active"} | (set() if options.trend else {"trend"})
        aspects |= (
            set() if options.kernel else {"kernel"} if options.trend else {"kernel", "costly"}
        )
        aspects |= set() if options.noise else {"nugget", "varying"}
        found = fit_automatic(x, y, transforms, spec, frozenset(aspects), rng)
        held_out = np.full((3, points), np.nan)
        held_out[:, found.rows] = found.output.inflation(found.held_out)
        chose = _describe(found.spec, found.output) | {
            "widened": np.sqrt(found.output.inflation.emulator)
        }
        return Fit(found.output, chose, held_out)
    if options.model == "treed":
        if points < x.shape[1] + 4:
            raise InputError(
                f"the treed process needs {x.shape[1] + 4} distinct points, not {points}"
            )
        return Fit(Output(transform, fit_treed(data, rng), Inflation()), chose)
    if options.model in ("bart", "boosted"):
        if points < 8:
            raise InputError(f"trees need 8 distinct points, not {points}")
        grow = fit_bart if options.model == "bart" else fit_boosted
        return Fit(Output(transform, grow(x, transform.forward(y), rng), Inflation()), chose)
    process = with_least_jitter(fit_process(data, spec))
    # With σ² integrated out the errors are Student t, whose variance is a little larger.
    df = max(process.solution.df, 3.0)
    inflation = Inflation(df / (df - 2), df / (df - 2), df)
    output = Output(transform, process, inflation)
    chose, members = _describe(spec, output), [process]
    if options.method == "hmc":
        ensemble, chose["r_hat"] = sample_hyperparameters(process, rng)
        output = Output(transform, ensemble, inflation)
        members = [member for member in ensemble.members if isinstance(member, Process)]
    return Fit(output, chose, np.array(inflation(mix([leave_one_out(each) for each in members]))))


def _spec(options: Options) -> GPSpec:
    return GPSpec(
        kernel="additive" if options.model == "additive" else options.kernel or "matern52",
        trend=options.trend or "constant",
        noise=options.noise or ("coupled" if options.model == "hetgp" else "constant"),
        priors=options.method != "ml",
        order=options.order or 2,
        measure=options.measure or "uniform",
        two_stage=options.tuning == "two_stage",
    )


def _describe(spec: GPSpec, output: Output) -> dict[str, Any]:
    assert isinstance(output.model, Process)
    model = "additive" if spec.kernel == "additive" else "gp"
    return {
        "model": "hetgp" if model == "gp" and spec.noise not in ("none", "constant") else model,
        "transform": output.transform.name,
        **{key: getattr(spec, key) for key in ("kernel", "trend", "noise")},
        "active": output.model.kernel.axes.tolist(),
    }
