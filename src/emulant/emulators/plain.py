"""Gaussian processes of a form that the user gave."""

from dataclasses import replace

import numpy as np

from emulant.emulators.gp.additive import Measure
from emulant.emulators.gp.hamiltonian import sample_hyperparameters
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.spec import ADDITIVE, Estimation, GPSpec, Tuning, fit_process
from emulant.emulators.gp.tuning import with_least_jitter
from emulant.emulators.held_out import leave_one_out
from emulant.emulators.inflation import Inflation
from emulant.emulators.model import Ensemble, mix
from emulant.emulators.output import Fit, Output
from emulant.emulators.training import Training
from emulant.emulators.transforms import Transform, transform_data
from emulant.errors import InputError


def fit_gp(training: Training) -> Fit:
    return _fit(training, given_spec(training))


def fit_hetgp(training: Training) -> Fit:
    return _fit(training, replace(given_spec(training), noise=training.form.noise or "coupled"))


def fit_additive_gp(training: Training) -> Fit:
    return _fit(training, replace(given_spec(training), kernel=ADDITIVE))


def given_spec(training: Training) -> GPSpec:
    """What the options ask for, with defaults where they are silent."""
    asked = training.form
    spec = GPSpec(
        kernel=asked.kernel or "matern52",
        trend=asked.trend or "constant",
        noise=asked.noise or "constant",
        priors=asked.method is not Estimation.ML,
        order=asked.order or 2,
        measure=asked.measure or Measure.UNIFORM,
        two_stage=asked.tuning is Tuning.TWO_STAGE,
    )
    if spec.interpolates and training.data.scattered:
        raise InputError("its replicates differ, so noise cannot be 'none'")
    return spec


def describe(spec: GPSpec, transform: Transform, process: Process) -> dict[str, object]:
    """A row of `Emulator.summary`."""
    model = "hetgp" if spec.varying_noise else "gp"
    form = {"kernel": spec.kernel, "trend": spec.trend, "noise": spec.noise}
    head = {"model": ADDITIVE if spec.kernel == ADDITIVE else model, "transform": transform.name}
    return {**head, **form, "active": process.kernel.axes.tolist()}


def _fit(training: Training, spec: GPSpec) -> Fit:
    transform = training.transform
    process = with_least_jitter(fit_process(transform_data(transform, training.data).data, spec))
    # With σ² integrated out the errors are Student t, whose variance is a little larger.
    df = max(process.solution.df, 3.0)
    inflation = Inflation(df / (df - 2), df / (df - 2), df)
    output = Output(transform, process, inflation)
    members = [process]
    chose = describe(spec, transform, process)
    if training.form.method is Estimation.HMC:
        members, chose["r_hat"] = sample_hyperparameters(process, training.rng)
        output = Output(transform, Ensemble(tuple(members)), inflation)
    return Fit(output, chose, np.array(inflation(mix([leave_one_out(each) for each in members]))))
