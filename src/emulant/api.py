"""The public functions."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from emulant import jobs
from emulant.calibration import comparison
from emulant.calibration.result import Calibration
from emulant.calibration.settings import CalibrateSettings
from emulant.decisions.result import Projection
from emulant.decisions.settings import ProjectSettings
from emulant.emulators.emulator import Emulator
from emulant.errors import InputError, check_choice
from emulant.learning.design import DesignSettings
from emulant.learning.result import Emulation
from emulant.learning.settings import EmulateSettings
from emulant.optimization.result import Optimum
from emulant.optimization.settings import OptimizeSettings
from emulant.screening.result import Screening
from emulant.screening.settings import ScreenSettings
from emulant.study import stored_results
from emulant.study.registry import JOBS
from emulant.study.result import findings_of
from emulant.study.shared import Shared
from emulant.verbs import Simulate, Specs, run_job, taking


@taking(CalibrateSettings, Shared)
def calibrate(
    simulate: Simulate, parameters: Specs, targets: Specs | None = None, **keywords: object
) -> Calibration:
    """Find the posterior of the parameters, given the targets, and verify it by fresh runs.

    The method suits the study, unless `method` names one. A deterministic simulator's best fits
    are found and emulated locally; a stochastic one's likelihood is learnt from its runs; and a
    short list of targets, or hard limits, are history matched.

    Parameters
    ----------
    simulate : callable
        ``simulate(params)`` or ``simulate(params, seed)``: from a dict of values to a dict of
        numbers or series. None uses `runs` alone.
    parameters : dict, DataFrame or path
        By name: ``[low, high]``, a dict of "low", "high", "scale", "integer" and "prior", a list as
        ``{"levels": [...]}``, or a fixed ``{"value": ...}``.
    targets : dict, DataFrame or path
        By the name of the output: ``{"value": 298, "sd": 15}``, hard limits as ``{"low": 0.1,
        "high": 0.14}``, a 95% interval as ``{"ci": [40, 60]}``, or a count as ``{"value": 7,
        "likelihood": "poisson"}``. Lists make a series, with optional "times", which may be dates.
        A table may be wide, with a column for each series. With no error stated, the data are one
        run of a stochastic simulator. They may be left out if there is a `log_likelihood`.
    {keywords}

    Returns
    -------
    Calibration
        The `estimates`, with the `posterior`, its `matches` and its `emulator`.

    Raises
    ------
    InputError
        For a fault in the arguments. Its message gives the cause and the remedy.

    References
    ----------
    .. [1] Andrianakis et al. (2015), Bayesian history matching of complex infectious disease
       models using emulation, PLoS Computational Biology 11(1).

    Examples
    --------
    >>> def simulate(p):
    ...     return {"late": p["dose"] * np.exp(-4 * p["rate"]), "first": p["dose"]}
    >>> targets = {"first": {"value": 10, "sd": 0.2}, "late": {"value": 3, "sd": 0.1}}
    >>> found = emulant.calibrate(simulate, {"dose": [1, 20], "rate": [0.05, 1]}, targets, waves=2)
    >>> found.posterior(500).median().round(1).to_dict()
    {'dose': 10.0, 'rate': 0.3}
    """
    return run_job(jobs.calibrate(), simulate, parameters, targets, keywords)


@taking(OptimizeSettings, Shared)
def optimize(
    simulate: Simulate, parameters: Specs, targets: Specs | None = None, **keywords: object
) -> Optimum:
    """Find the parameter set that fits the targets best, or that is best by some quantity.

    Parameters
    ----------
    simulate : callable
        ``simulate(params)`` or ``simulate(params, seed)``: from a dict of values to a dict of
        numbers or series.
    parameters : dict, DataFrame or path
        By name: ``[low, high]``, a dict of "low", "high", "scale", "integer" and "prior", a list as
        ``{"levels": [...]}``, or a fixed ``{"value": ...}``.
        ``{"start": 0.02}`` is ±50% round an estimate, which is run first.
    targets : dict, DataFrame or path, optional
        As for `calibrate`. They are needed unless there is a quantity to minimise or maximise.
    {keywords}

    Returns
    -------
    Optimum
        The `best` point, with its `value`, any `alternatives` and an `emulator`.

    Raises
    ------
    InputError
        For a fault in the arguments. Its message gives the cause and the remedy.

    References
    ----------
    .. [1] Gómez-Guillén et al. (2023), Bayesian optimization with additive kernels for the
       calibration of simulation models to perform cost-effectiveness analysis.

    Examples
    --------
    >>> cases = {"cases": {"value": 49, "likelihood": "poisson"}}
    >>> found = emulant.optimize(lambda p: {"cases": p["a"] ** 2}, {"a": [1, 10]}, cases, budget=10)
    >>> round(found.best["a"], 1)
    7.0
    """
    return run_job(jobs.optimize(), simulate, parameters, targets, keywords)


@taking(ProjectSettings, Shared)
def project(simulate: Simulate | Emulator, parameters: Specs, **keywords: object) -> Projection:
    """Run uncertain parameters through named scenarios, and compare the scenarios.

    Parameters
    ----------
    simulate : callable
        ``simulate(params)`` or ``simulate(params, seed)``: from a dict of values to a dict of
        numbers or series. An emulator may stand in for it.
    parameters : dict, DataFrame or path
        By name: ``[low, high]``, a dict of "low", "high", "scale", "integer" and "prior", a list as
        ``{"levels": [...]}``, or a fixed ``{"value": ...}``.
        What the scenarios change is usually fixed here, as ``{"value": 0}``.
    {keywords}

    Returns
    -------
    Projection
        Its `intervals` and, given a cost and an effect, its `comparison` and `information`.

    Raises
    ------
    InputError
        For a fault in the arguments. Its message gives the cause and the remedy.

    References
    ----------
    .. [1] Strong, Oakley and Brennan (2014), Estimating multiparameter partial expected value of
       perfect information from a probabilistic sensitivity analysis sample, Medical Decision
       Making 34(3).

    Examples
    --------
    >>> def trial(p):
    ...     return {"cost": 100 * p["treat"], "qalys": p["gain"] * p["treat"]}
    >>> found = emulant.project(
    ...     trial,
    ...     {"gain": [0, 1], "treat": {"value": 0}},
    ...     scenarios={"usual": {}, "treated": {"treat": 1}},
    ...     cost="cost",
    ...     effect="qalys",
    ... )
    >>> round(found.comparison["icer"][1], -1).item()
    200.0
    """
    if isinstance(simulate, Emulator):
        return run_job(jobs.project(), None, parameters, None, keywords, emulator=simulate)
    return run_job(jobs.project(), simulate, parameters, None, keywords)


@taking(EmulateSettings, Shared)
def emulate(simulate: Simulate, parameters: Specs, **keywords: object) -> Emulation:
    """Choose and make the runs that give an accurate emulator soonest.

    Parameters
    ----------
    simulate : callable
        ``simulate(params)`` or ``simulate(params, seed)``: from a dict of values to a dict of
        numbers or series.
    parameters : dict, DataFrame or path
        By name: ``[low, high]``, a dict of "low", "high", "scale", "integer" and "prior", a list as
        ``{"levels": [...]}``, or a fixed ``{"value": ...}``.
    {keywords}

    Returns
    -------
    Emulation
        The `emulator`, with its estimated `error`.

    Raises
    ------
    InputError
        For a fault in the arguments. Its message gives the cause and the remedy.

    References
    ----------
    .. [1] Ellis et al., Active learning for efficiently training emulators of computationally
       expensive mathematical models.
    .. [2] Yu, Li, Fang and Peng (2012), Model guided adaptive design and analysis in computer
       experiment.

    Examples
    --------
    >>> wave = lambda p: {"y": np.sin(p["a"])}
    >>> found = emulant.emulate(wave, {"a": [0, 3]}, budget=20, tolerance=0.01)
    >>> found.stopped
    'the tolerance was met'
    """
    return run_job(jobs.emulate(), simulate, parameters, None, keywords)


@taking(ScreenSettings, Shared)
def screen(simulate: Simulate, parameters: Specs, **keywords: object) -> Screening:
    """Sort the inputs into non-linear, linear and negligible, by their elementary effects.

    Parameters
    ----------
    simulate : callable
        ``simulate(params)`` or ``simulate(params, seed)``: from a dict of values to a dict of
        numbers or series.
    parameters : dict, DataFrame or path
        By name: ``[low, high]``, a dict of "low", "high", "scale", "integer" and "prior", a list as
        ``{"levels": [...]}``, or a fixed ``{"value": ...}``.
    {keywords}

    Returns
    -------
    Screening
        Its `effects` has a row for each output and parameter.

    Raises
    ------
    InputError
        For a fault in the arguments. Its message gives the cause and the remedy.

    References
    ----------
    .. [1] Morris (1991), Factorial sampling plans for preliminary computational experiments,
       Technometrics 33(2).
    .. [2] Boukouvalas (2010), Emulation of random output simulators, chapter 3, Aston University.

    Examples
    --------
    >>> box = {"a": [0, 1], "b": [0, 1], "c": [0, 1]}
    >>> emulant.screen(lambda p: {"y": p["a"] ** 3 + p["b"]}, box).effects["verdict"].tolist()
    ['nonlinear', 'linear', 'negligible']
    """
    return run_job(jobs.screen(), simulate, parameters, None, keywords)


@taking(DesignSettings, Shared, but="points")
def design(
    parameters: Specs,
    n: int,
    method: str = "maximin",
    *,
    simulate: Simulate = None,
    **keywords: object,
) -> pd.DataFrame:
    """Where to run first.

    Parameters
    ----------
    parameters : dict, DataFrame or path
        By name: ``[low, high]``, a dict of "low", "high", "scale", "integer" and "prior", a list as
        ``{"levels": [...]}``, or a fixed ``{"value": ...}``.
    n : int
        How many points; `replicates` repeats each. For "fisher", how many runs.
    method : str, default "maximin"
        "maximin" or "lhs" (Latin hypercubes), "maxpro", "sobol", "grid", "random", or "fisher",
        which places runs and replicates so as to learn the noise.
    simulate : callable, optional
        If given, the runs are made, and their outputs are added to the table.
    {keywords}

    Returns
    -------
    pandas.DataFrame
        A row for each run, in natural units.

    Raises
    ------
    InputError
        For a fault in the arguments. Its message gives the cause and the remedy.

    References
    ----------
    .. [1] Morris and Mitchell (1995), Exploratory designs for computational experiments, Journal
       of Statistical Planning and Inference 43(3).
    .. [2] Joseph, Gul and Ba (2015), Maximum projection designs for computer experiments,
       Biometrika 102(2).

    Examples
    --------
    >>> emulant.design({"a": [0, 10]}, 3, "grid")["a"].tolist()
    [0.0, 5.0, 10.0]
    """
    keywords = {**keywords, "points": n, "method": method}
    return run_job(jobs.design(), simulate, parameters, None, keywords).table


def compare(calibrations: Mapping[str, Calibration | str | Path]) -> pd.DataFrame:
    """Which of some models the same data prefer, by their evidence.

    The evidence is the density of the fitted data, averaged over the prior. A needlessly wide prior
    therefore counts against its model. Only the likelihood method gives one.

    Parameters
    ----------
    calibrations : dict
        By each model's name: a result of `calibrate`, or its folder.

    Returns
    -------
    pandas.DataFrame
        The best first: `model`, `log_evidence`, its `se`, the model's `probability` if one of them
        is true and all were equally likely, and whether its posterior is `verified`.

    Raises
    ------
    InputError
        If their data differ, or one has no evidence.

    References
    ----------
    .. [1] Kass and Raftery (1995), Bayes factors, Journal of the American Statistical Association
       90(430).

    Examples
    --------
    >>> data = {"y": {"value": [1.1, 1.9, 3.2], "sd": 0.2}}
    >>> box = {"a": [0, 3]}
    >>> line = emulant.calibrate(lambda p: {"y": [p["a"] * t for t in (1, 2, 3)]}, box, data)
    >>> level = emulant.calibrate(lambda p: {"y": [p["a"]] * 3}, box, data)
    >>> emulant.compare({"level": level, "line": line}).model[0]
    'line'
    """
    if not isinstance(calibrations, Mapping):
        raise InputError('Give each calibration a name, as in compare({"a": first, "b": second}).')
    studies = {}
    for name, given in calibrations.items():
        result = load_result(given) if isinstance(given, str | Path) else given
        if not isinstance(result, Calibration):
            kind = type(result).__name__
            raise InputError(f"{name!r} must be a result of calibrate, or its folder, not {kind}.")
        studies[str(name)] = findings_of(result)
    return comparison.compare(studies)


def load_result(folder: str | Path, job: str = "calibrate") -> Any:
    """A finished job's result, read from its record. It needs no simulator, and fits nothing.

    If what was stored is damaged, or is from another release, it is made again from the runs.

    Parameters
    ----------
    folder : str or Path
        The results folder, which holds study.db.
    job : str, default "calibrate"
        The job's name, as on the command line.

    Returns
    -------
    Calibration, Optimum, Projection, Emulation, Screening, Sensitivity or Designed
        As when the job last finished.

    Raises
    ------
    InputError
        If the job has not finished there.

    References
    ----------
    .. [1] docs/formats.md, which describes the record.

    Examples
    --------
    >>> folder, target = tempfile.mkdtemp(), {"y": {"value": 1, "sd": 0.1}}
    >>> found = emulant.calibrate(lambda p: {"y": 2 * p["a"]}, {"a": [0, 1]}, target, folder=folder)
    >>> emulant.load_result(folder).volume == found.volume
    True
    """
    check_choice(job, JOBS, "job")
    return stored_results.finished_result(Path(folder), job)
