"""A fitted emulator as jobs use it: on arrays, with outputs by their column in its dataset."""

import functools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from emulant.arrays import Array
from emulant.codec import stored
from emulant.emulators.inputs import Column, encode
from emulant.emulators.joint import Joint
from emulant.emulators.model import Moments
from emulant.emulators.network.ensemble import Networked
from emulant.emulators.options import Options
from emulant.emulators.output import Fit, Output, constant_output
from emulant.emulators.stochastic import StochasticKriging
from emulant.problem.dataset import Dataset


@stored("MultiOutput", separate="fits")
class MultiOutput:
    columns: tuple[Column, ...]
    options: Options
    data: Dataset  # as the models saw it
    separate: tuple[Fit | str, ...]  # or why the output could not be fitted
    box: Array | None = None  # (2, features): the corners of what the models see as the unit cube
    joint: Joint | None = None  # of every output, in place of separate fits
    networked: Networked | None = None  # likewise

    @functools.cached_property
    def fits(self) -> tuple[Fit | str, ...]:
        together = self.joint or self.networked
        return together.fits() if together else self.separate

    @property
    def emulated(self) -> Iterable[int]:
        return range(len(self.data.names)) if self.joint else self.outputs

    def latent(self, x: Array) -> Array:
        """(points, 3, outputs): the moments on each output's own scale, or NaN if it has no fit."""
        if self.joint:
            mean, variance, noise = self.joint.moments(x)
            scale = np.array([each.transform.scale for each in self.outputs.values()])
            moments = (mean - self.joint.centre) / scale, variance / scale**2, noise / scale**2
            return np.stack(moments, axis=1)
        latent = np.full((len(x), 3, len(self.fits)), np.nan)
        for j, output in self.outputs.items():
            latent[:, :, j] = np.transpose(output.latent(x))
        return latent

    def fitted(self, j: int) -> Fit | None:
        fit = self.fits[j]
        return fit if isinstance(fit, Fit) else None

    @functools.cached_property
    def outputs(self) -> dict[int, Output]:
        """Those that could be fitted."""
        return {j: fit.output for j, fit in enumerate(self.fits) if isinstance(fit, Fit)}

    def outputs_or_means(self) -> list[Output]:
        """For a search, which must go on while an output has too few runs to be fitted."""
        values = np.ma.masked_invalid(self.data.values)
        means = np.ma.filled(values.mean(axis=0), 0.0) if len(values) else np.zeros(len(self.fits))
        return [self.outputs.get(j) or constant_output(mean) for j, mean in enumerate(means)]

    def scaled(self, features: Array) -> Array:
        """From encoded inputs, such as `Space.features`, to the models' own."""
        box = self.box
        return features if box is None else (features - box[0]) / (box[1] - box[0])

    def encode(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        """The models' inputs, and whether each row is outside what they were trained on."""
        features, outside = encode(self.columns, frame)
        x = self.scaled(features)
        if self.box is not None:
            outside = outside | (np.abs(x - 0.5) > 0.5 + 1e-9).any(axis=1)
        return x, outside

    def of_mean(self, j: int) -> Fit | None:
        """The fit on whose scale the uncertainty about the mean output is symmetric."""
        fit = self.fitted(j)
        if fit and isinstance(fit.output.model, StochasticKriging):
            return fit.output.model.of_means
        return fit

    def lightened(self) -> "MultiOutput":
        """Enough to predict by, in far less memory."""
        fits = tuple(fit.lightened() if isinstance(fit, Fit) else fit for fit in self.separate)
        return replace(self, data=self.data.points(np.empty(0, int)), separate=fits)

    def run_variance(self, j: int, x: Array, latent: Moments) -> Array:
        """The variance between runs in natural units, where `of_mean` gave these moments."""
        output = self.outputs[j]
        if isinstance(output.model, StochasticKriging):
            return output.model.run_variance(x)
        inverse = output.transform.inverse
        sd = np.sqrt(latent.noise)
        return ((inverse(latent.mean + sd) - inverse(latent.mean - sd)) / 2) ** 2
