"""The command's job: `emulate`, which reuses the study's runs, and then an analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from emulant.codec import stored
from emulant.emulators.emulator import Emulator
from emulant.emulators.options import ModelSettings
from emulant.errors import check_bool
from emulant.learning import strategy as learning
from emulant.learning.result import Learnt
from emulant.learning.settings import EmulateSettings, check_tolerance
from emulant.problem.runs import Run, Strategy
from emulant.sensitivity import constants, tables
from emulant.settings import at_least, check_names, setting
from emulant.study.context import Context
from emulant.study.job import Plan, Study, within_box
from emulant.study.result import Result


@dataclass(frozen=True, kw_only=True)
class SensitivitySettings(ModelSettings):
    """The keys of [sensitivity].

    Attributes
    ----------
    budget : int, optional
        The most runs to make. The default is 30 points for each parameter.
    tolerance : float, dict or None, default 0.05
        The emulator's error to stop at, as a share of each output's sd.
    batch : int, default 10
        Points chosen at a time.
    outputs : list of str, optional
        Those to analyse. The default is all.
    second_order : bool, default False
        Add an index for each pair of parameters.
    """

    budget: int | None = setting(None, at_least(1), flag=int)
    tolerance: float | Mapping[str, float] | None = setting(0.05, check_tolerance, flag=float)
    batch: int = setting(10, at_least(1), flag=int)
    outputs: tuple[str, ...] | None = setting(None, check_names)
    second_order: bool = setting(False, check_bool)


@stored("Indices")
class Indices:
    learnt: Learnt
    indices: pd.DataFrame
    main_effects: pd.DataFrame


class Sensitivity(Result[Indices]):
    """What `emulant sensitivity` found, as `load_result` gives it.

    Attributes
    ----------
    indices, main_effects : pandas.DataFrame
        As from the functions `sensitivity` and `main_effects`.
    emulator : Emulator
        The one that was analysed.
    stopped : str
        Why no more runs were made.
    runs : pandas.DataFrame
        Every run in the study, as in runs.csv.
    summary : dict
        As in summary.json. Printing the result gives its "answer".

    References
    ----------
    .. [1] Saltelli et al. (2010), Variance based sensitivity analysis of model output, Computer
       Physics Communications 181(2).

    Examples
    --------
    >>> folder = tempfile.mkdtemp()
    >>> emulant.load_result(folder, "sensitivity")  # before `emulant sensitivity` has run there
    Traceback (most recent call last):
    emulant.errors.InputError: There is no study in ... yet. Run a job first, or give --out.
    """

    def _expose(self, found: Indices) -> None:
        self.indices, self.main_effects = found.indices, found.main_effects
        self.emulator = Emulator(found.learnt.emulator)


def plan(study: Study, settings: SensitivitySettings) -> Plan[Indices]:
    tables.require_independence(study.space.constraints, study.space.prior.dependent)
    study = within_box(study, "sensitivity")
    space, seed = study.space, study.seed
    usual = constants.RUNS_PER_INPUT * space.dimension * (study.replicates or 1)
    names = ("model", "kernel", "tolerance", "batch", "outputs")
    shared = {name: getattr(settings, name) for name in names}
    emulating = learning.plan(
        study, EmulateSettings(budget=settings.budget or usual, **shared), settings
    )

    def strategy(runs: Sequence[Run], context: Context) -> Strategy[Indices]:
        learnt = yield from emulating.strategy(runs, context)
        indices = tables.indices_table(learnt.emulator, space, settings.second_order, seed)
        return Indices(learnt, indices, tables.curves_table(learnt.emulator, space, seed))

    return Plan(strategy, emulating.required, depends_on=emulating.depends_on)
