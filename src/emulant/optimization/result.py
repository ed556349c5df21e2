"""The result of a search for the best, as users hold it."""

import functools

from emulant.emulators.emulator import Emulator
from emulant.emulators.fitting import fit_emulator, study_inputs
from emulant.emulators.from_tables import announce_faults
from emulant.errors import InputError
from emulant.optimization.findings import Best
from emulant.study.result import Result


class Optimum(Result[Best]):
    """The best point found.

    Attributes
    ----------
    best : dict
        Its parameters, by name; empty if no point met the conditions.
    value, value_error : float
        The loss or quantity there. With noise, that of its replicates' mean, and a standard error.
    outputs : dict
        The mean of each output there.
    alternatives : pandas.DataFrame
        Distant points that the emulators predict to be about as good. They have not been run.
    emulator : Emulator
        Of each output that the objective and the conditions use, from all the runs. The search
        steers by quicker fits with unchecked error bars, so this is fitted when first asked for.
    stopped : str
        Why no more runs were made.
    runs : pandas.DataFrame
        Every run in the study, as in runs.csv.
    summary : dict
        As in summary.json. Printing the result gives its "answer".

    References
    ----------
    .. [1] Gómez-Guillén et al. (2023), Bayesian optimization with additive kernels for the
       calibration of simulation models to perform cost-effectiveness analysis.

    Examples
    --------
    >>> bowl = lambda p: {"y": (p["a"] - 0.3) ** 2}
    >>> found = emulant.optimize(bowl, {"a": [0, 1]}, minimize="y", budget=10)
    >>> round(found.best["a"], 1), found.emulator.outputs
    (0.3, ['y'])
    """

    def _expose(self, found: Best) -> None:
        self.best, self.outputs = dict(found.inputs), dict(found.outputs)
        self.value, self.value_error = found.value, found.value_error
        self.alternatives = found.alternatives

    @functools.cached_property
    def emulator(self) -> Emulator:
        found = self._found
        if not found.data.names:
            raise InputError("The objective uses no output, so there is nothing to emulate.")
        columns, data = study_inputs(found.space, found.data)
        return Emulator(announce_faults(fit_emulator(columns, data, found.options)))
