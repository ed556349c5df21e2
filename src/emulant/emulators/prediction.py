"""What an emulator predicts, in natural units."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from emulant.arrays import Array
from emulant.emulators.model import Moments
from emulant.emulators.output import Output
from emulant.errors import InputError, check_number


class Prediction:
    """An emulator's predictions. An output that could not be fitted is NaN.

    Attributes
    ----------
    mean : numpy.ndarray
        (points, outputs): the simulator's mean output.
    variance : numpy.ndarray
        (points, outputs): the emulator's uncertainty about that mean.
    noise_variance : numpy.ndarray
        (points, outputs): the simulator's own scatter about it.
    outside : numpy.ndarray
        For each point, whether it is outside the ranges that the emulator was trained on.
    outputs : list of str
        The outputs' names.

    References
    ----------
    .. [1] Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, section 2.7.

    Examples
    --------
    >>> x = np.linspace(0, 3, 12)
    >>> prediction = emulant.fit({"x": x}, {"y": np.sin(x)}).predict({"x": [1.0, 9.0]})
    >>> print(prediction.mean[0, 0].round(2), prediction.outside)
    0.84 [False  True]
    """

    def __init__(
        self,
        names: Sequence[str],
        fitted: Mapping[int, Output],
        latent: Array,
        outside: Array,
        x: Array,
    ) -> None:
        self.outputs = list(names)
        self.outside = outside
        self._fitted = [(j, each, Moments(*latent[:, :, j].T)) for j, each in fitted.items()]
        natural = np.full((3, len(outside), len(names)), np.nan)
        for j, output, moments in self._fitted:
            natural[:, :, j] = output.transform.natural(moments)
            if output.reach and not output.transform.linear:
                # Under a logarithm, doubt that is only a precaution would drag the mean upwards.
                plain = moments._replace(variance=output.reach.narrowed(x, moments.variance))
                at = plain.variance < moments.variance
                natural[0, at, j] = output.transform.natural(Moments(*np.array(plain)[:, at])).mean
        self.mean, self.variance, self.noise_variance = natural

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """A central interval for one new run of the simulator.

        Parameters
        ----------
        level : float, default 0.95
            The chance that it holds the run.

        Returns
        -------
        low, high : numpy.ndarray
            Each is (points, outputs).
        """
        if not 0 < check_number(level, "level") < 1:
            raise InputError(f"level must be between 0 and 1, such as 0.95, not {level}.")
        ends = np.full((2, *self.mean.shape), np.nan)
        for j, output, (mean, variance, noise) in self._fitted:
            share = noise / (variance + noise + 1e-300)
            z = output.inflation.quantile(np.array([[1 - level], [1 + level]]) / 2, share)
            found = output.transform.inverse(mean + z * np.sqrt(variance + noise))
            ends[:, :, j] = found if output.support is None else found.clip(*output.support)
        return ends[0], ends[1]

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """The predictions as one table.

        Parameters
        ----------
        level : float, default 0.95
            Of the interval.

        Returns
        -------
        pandas.DataFrame
            For each output y, the columns y, y_sd, y_noise_sd, y_low and y_high; then `outside`.
        """
        sds = np.sqrt([self.variance, self.noise_variance])
        parts = self.mean, *sds, *self.interval(level)
        named = list(zip(("", "_sd", "_noise_sd", "_low", "_high"), parts, strict=True))
        columns = {y + end: part[:, j] for j, y in enumerate(self.outputs) for end, part in named}
        return pd.DataFrame(columns | {"outside": self.outside})

    def __repr__(self) -> str:
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table().to_html(max_rows=12)
