"""The result of a calibration, as users hold it."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from emulant.arrays import Array, blocks, generator, parallel_map
from emulant.calibration.arviz_export import inference_data
from emulant.calibration.constants import CELLS
from emulant.calibration.estimate import Estimate
from emulant.calibration.marginals import estimates
from emulant.emulators.emulator import Emulator
from emulant.emulators.inputs import Points
from emulant.errors import InputError, check_int
from emulant.files.run_tables import as_points
from emulant.problem.runs import MAX_DRAWS
from emulant.study.result import Result


class Calibration(Result[Estimate]):
    """The posterior, the region round it, and the runs that found them.

    Attributes
    ----------
    estimates : pandas.DataFrame
        By `parameter`: its `median`, the `low` and `high` ends of a 95% interval, and `notes`.
    volume, volume_error : float
        The region's share of the parameter box, with its standard error; 0 if it is empty.
    matches : pandas.DataFrame
        The points whose real runs match, best first, with their outputs' means.
    next_points : pandas.DataFrame
        Where another wave would run.
    emulator : Emulator
        Of each target's output. It was trained in and round the region, and flags points beyond
        that as `outside`. History matching widens it further where `summary` says so.
    stopped : str
        Why no more runs were made.
    runs : pandas.DataFrame
        Every run in the study, as in runs.csv.
    summary : dict
        As in summary.json. Printing the result gives its "answer".

    References
    ----------
    .. [1] Andrianakis et al. (2015), Bayesian history matching of complex infectious disease
       models using emulation, PLoS Computational Biology 11(1).

    Examples
    --------
    >>> target = {"y": {"value": 1.0, "sd": 0.1}}
    >>> found = emulant.calibrate(lambda p: {"y": 2 * p["a"]}, {"a": [0, 1]}, target, waves=1)
    >>> found.plausible({"a": [0.5, 0.9]})
    array([ True, False])
    >>> print(found.emulator.predict({"a": 0.5}).mean.round(2))
    [[1.]]
    """

    def _expose(self, found: Estimate) -> None:
        self.volume, self.volume_error = found.waves[-1].volume, found.waves[-1].volume_error
        self.matches = found.runs.matches

    @functools.cached_property
    def estimates(self) -> pd.DataFrame:
        checked = self._found.checked
        return estimates(
            self._found.problem.inferred, checked.posterior.points if checked else None
        )

    @functools.cached_property
    def emulator(self) -> Emulator:
        return Emulator(self._found.emulator)

    @functools.cached_property
    def next_points(self) -> pd.DataFrame:
        return self._found.problem.space.table(self._found.next_points)

    def implausibility(self, points: Points | str | Path) -> Array:
        """How far each point is from fitting, in sds.

        Parameters
        ----------
        points : DataFrame, dict, array or path
            A row for each point. An array's columns are in the order of the parameters.

        Returns
        -------
        numpy.ndarray
            One number for each row; infinite outside the ranges or the constraints.
        """
        return self._judge(points, self._found.implausibility, np.inf)

    def plausible(self, points: Points | str | Path) -> Array:
        """Whether each point is in the region. This is much faster than its implausibility.

        Parameters
        ----------
        points : DataFrame, dict, array or path
            As for `implausibility`.

        Returns
        -------
        numpy.ndarray
            A flag for each row.
        """
        return self._judge(points, self._found.plausible, False)

    def sample(self, n: int, seed: int | None = None) -> pd.DataFrame:
        """Points that are uniform in the region.

        Parameters
        ----------
        n : int
            How many.
        seed : int, optional
            In place of the study's.

        Returns
        -------
        pandas.DataFrame
            A row for each point; none if the region is empty.
        """
        unit = self._found.sample(check_int(n, "n", 0, MAX_DRAWS), self._own_seed(seed))
        return self._found.problem.space.table(unit)

    def posterior(self, n: int, seed: int | None = None) -> pd.DataFrame:
        """Draws in proportion to likelihood and prior. The region's edge does not clip them.

        Parameters
        ----------
        n : int
            How many.
        seed : int, optional
            In place of the study's.

        Returns
        -------
        pandas.DataFrame
            A row for each draw, with a column for each parameter and each estimated error, such as
            `cases_sd`. It has no rows if nothing fits.
        """
        unit = self._found.draw_posterior(check_int(n, "n", 0, MAX_DRAWS), self._own_seed(seed))
        return self._found.problem.inferred.table(unit)

    def posterior_predictive(self, n: int, seed: int | None = None) -> pd.DataFrame:
        """Data that might have been seen: emulated runs at posterior draws, with their errors.

        Parameters
        ----------
        n : int
            How many data sets.
        seed : int, optional
            In place of the study's.

        Returns
        -------
        pandas.DataFrame
            A row for each data set, and a column for each target, such as `cases[2024-01-31]`.
        """
        seed = self._own_seed(seed)
        unit = self._found.draw_posterior(check_int(n, "n", 0, MAX_DRAWS), seed)
        return pd.DataFrame(self._data_at(unit, seed), columns=self._found.problem.targets.names)

    def to_arviz(self) -> Any:
        """The stored posterior draws for ArviZ, which must be installed.

        Returns
        -------
        arviz.InferenceData
            With the groups `posterior`, `posterior_predictive`, `observed_data` and
            `log_likelihood`, in four chains. The last is left out, with a warning, if the
            likelihood has no term for each value. A vector is one variable. A category is numbered
            from 0, with its labels in ``attrs["levels"]``. A slash in a name becomes an underscore.
            From version 1 of ArviZ it is an xarray.DataTree.
        """
        found = self._found
        if found.checked is None:
            raise InputError("Nothing fits, so there is no posterior. Print the result to see why.")
        chains = found.checked.posterior.chains
        drawn = self._data_at(chains.reshape(-1, chains.shape[2]), self._seed)
        return inference_data(found, chains, drawn.reshape(*chains.shape[:2], -1))

    def _data_at(self, unit: Array, seed: int) -> Array:
        count = len(self._found.problem.targets)
        rng = generator(seed, "predictive")
        size = max(CELLS // count, 40)
        parts = [
            self._found.draw_data(unit[at], rng) for at in blocks(len(unit), size) if len(unit)
        ]
        return np.vstack([np.empty((0, count)), *parts])

    def _own_seed(self, seed: int | None) -> int:
        return self._seed if seed is None else check_int(seed, "seed")

    def _judge(self, points: object, test: Callable[[Array], Array], outside: float) -> Array:
        space = self._found.problem.space
        frame = as_points(points, space, "The points")

        def block(rows: slice) -> Array:
            part = frame.iloc[rows]
            unit = space.unit(part)
            allowed = space.holds(part, unit)
            result = np.full(len(unit), outside)
            result[allowed] = test(unit if allowed.all() else unit[allowed])
            return result

        return np.concatenate(parallel_map(block, blocks(len(frame), 25_000)))
