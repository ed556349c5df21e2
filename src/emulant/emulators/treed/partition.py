"""One draw of a treed process: boxes, each with an independent process."""

from collections.abc import Iterator

import numpy as np

from emulant.arrays import Array
from emulant.codec import stored
from emulant.emulators.gp.process import Process
from emulant.emulators.model import Model, Moments


@stored("Partition")
class Partition(Model):
    boxes: Array  # (leaves, 2, d): lower and upper bounds
    processes: tuple[Process, ...]

    def mean(self, x: Array) -> Array:
        mean = np.empty(len(x))
        for process, rows in self._shares(x):
            mean[rows] = process.mean(x[rows])
        return mean

    def predict(self, x: Array) -> Moments:
        moments = np.empty((3, len(x)))
        for process, rows in self._shares(x):
            moments[:, rows] = process.predict(x[rows])
        return Moments(*moments)

    def covariance(self, a: Array, b: Array) -> Array:
        covariance = np.zeros((len(a), len(b)))
        for (process, rows), (_, columns) in zip(self._shares(a), self._shares(b), strict=True):
            covariance[np.ix_(rows, columns)] = process.covariance(a[rows], b[columns])
        return covariance

    def leave_one_out(self, x: Array) -> Array:
        """The means at its own runs, `x`, with the boxes held."""
        mean = np.empty(len(x))
        for process, rows in self._shares(x):
            mean[rows] = process.leave_one_out().mean
        return mean

    def _shares(self, x: Array) -> Iterator[tuple[Process, Array]]:
        for (low, high), process in zip(self.boxes, self.processes, strict=True):
            yield process, np.flatnonzero(np.all((x > low) & (x <= high), axis=1))
