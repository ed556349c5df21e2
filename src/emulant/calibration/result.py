"""The result of a calibration, as users hold it."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from emulant.arrays import Array, blocks, parallel_map
from emulant.calibration.findings import Match
from emulant.emulators.emulator import Emulator
from emulant.emulators.inputs import Points
from emulant.errors import check_int
from emulant.files.run_tables import as_frame
from emulant.study.result import Result


class Calibration(Result[Match]):
    """The non-implausible (NROY) region, its posterior, and the runs that found them.

    Attributes
    ----------
    volume, volume_error : float
        The region's share of the parameter box, with its standard error; 0 if it is empty.
    matches : pandas.DataFrame
        The points whose real runs match, best first, with their outputs' means.
    next_points : pandas.DataFrame
        Where another wave would run.
    emulator : Emulator
        The last wave's, of each target's output. It was trained in and round the region, and flags
        points beyond that as `outside`. The cut widens it further where `summary` says so.
    stopped : str
        Why no more waves were run.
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

    def _expose(self, found: Match) -> None:
        self.volume, self.volume_error = found.last.wave.volume, found.last.wave.volume_error
        self.matches = found.matches
        self.emulator = Emulator(found.last.region.cut.emulator)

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
        return self._judge(points, self._found.last.region.implausibility, np.inf)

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
        unit = self._found.sample(check_int(n, "n"), self._own_seed(seed))
        return self._found.problem.space.table(unit)

    def posterior(self, n: int, seed: int | None = None) -> pd.DataFrame:
        """Points of the region, drawn in proportion to likelihood and prior.

        Parameters
        ----------
        n : int
            How many.
        seed : int, optional
            In place of the study's.

        Returns
        -------
        pandas.DataFrame
            A row for each draw; none if the region is empty.
        """
        if check_int(n, "n") == 0 or not self.volume:
            return self.sample(0)
        unit = self._found.draw_posterior(n, self._own_seed(seed)).points
        return self._found.problem.space.table(unit)

    def _own_seed(self, seed: int | None) -> int:
        return self._seed if seed is None else check_int(seed, "seed")

    def _judge(self, points: object, test: Callable[[Array], Array], outside: float) -> Array:
        space = self._found.problem.space
        frame = as_frame(points, space.axes, "The points")

        def block(rows: slice) -> Array:
            part = frame.iloc[rows]
            unit = space.unit(part)
            allowed, result = space.holds(part, unit), np.full(len(unit), outside)
            result[allowed] = test(unit if allowed.all() else unit[allowed])
            return result

        return np.concatenate(parallel_map(block, blocks(len(frame), 25_000)))
