"""The emulator that users hold: tables of named inputs and outputs round a `MultiOutput`."""

from pathlib import Path

import numpy as np
import pandas as pd

from emulant.arrays import Array, generator, map_rows
from emulant.emulators import checking, storage
from emulant.emulators.active_inputs import relevance
from emulant.emulators.gp.additive import Additive, variance_explained
from emulant.emulators.gp.process import Process
from emulant.emulators.inputs import Points, as_columns, output_values, outputs_for, owners
from emulant.emulators.multi_output import MultiOutput
from emulant.emulators.output import Fit
from emulant.emulators.prediction import Prediction
from emulant.emulators.validation import Validation
from emulant.errors import InputError, check_int, listing, notify
from emulant.problem.runs import MAX_DRAWS

_MAX_JOINT = 10_000


class Emulator:
    """A fast, immutable stand-in for a simulator.

    `emulant.fit` and `emulant.load` make one, and the results of `emulate`, `calibrate` and
    `optimize` have one as `emulator`.

    Attributes
    ----------
    inputs, outputs : list of str
        Their names.
    summary : pandas.DataFrame
        What was chosen for each output, or why it has no emulator.

    References
    ----------
    .. [1] Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, MIT Press.

    Examples
    --------
    >>> x = np.linspace(0, 3, 12)
    >>> emulator = emulant.fit({"x": x}, {"y": np.sin(x)})
    >>> emulator.inputs, emulator.outputs
    (['x'], ['y'])
    >>> emulator.draws({"x": [1.0, 2.0]}, 100).shape
    (100, 2, 1)
    """

    def __init__(self, fitted: MultiOutput) -> None:
        self._fitted = fitted

    @property
    def inputs(self) -> list[str]:
        return [column.name for column in self._fitted.columns]

    @property
    def outputs(self) -> list[str]:
        return list(self._fitted.data.names)

    @property
    def summary(self) -> pd.DataFrame:
        rows = []
        names = np.array(owners(self._fitted.columns), object)
        for output, fit in zip(self.outputs, self._fitted.fits, strict=True):
            row = dict(fit.chose if isinstance(fit, Fit) else {"model": None, "failed": fit})
            if "active" in row:
                row["active"] = list(dict.fromkeys(names[np.array(row["active"], int)]))
            rows.append({"output": output, **row})
        return pd.DataFrame(rows)

    def predict(self, X: Points) -> Prediction:
        """Predict every output at new points.

        Parameters
        ----------
        X : DataFrame, dict or array
            A row for each point. Columns are taken by name, or an array's in the order of `inputs`.

        Returns
        -------
        Prediction
            Its `mean`, `variance` and `noise_variance` are (points, outputs), in natural units.
        """
        x, outside = self._encode(X)
        latent = map_rows(self._fitted.latent, x, 2048)
        return Prediction(self.outputs, self._fitted.outputs, latent, outside, x)

    def covariance(self, X: Points) -> Array:
        """The joint uncertainty of the mean output.

        Parameters
        ----------
        X : DataFrame, dict or array
            Up to 10,000 points, as for `predict`.

        Returns
        -------
        numpy.ndarray
            (outputs, points, points). Under a transform, correlations are those on its scale.
        """
        x = self._encode_jointly(X)
        result = np.full((len(self._fitted.fits), len(x), len(x)), np.nan)
        for j, output in self._fitted.outputs.items():
            latent = output.latent(x)
            variance = output.transform.natural(latent).variance
            scale = np.sqrt(variance / np.maximum(latent.variance, 1e-300))
            result[j] = scale[:, None] * output.latent_covariance(x, x) * scale
            np.fill_diagonal(result[j], variance)
        return result

    def draws(self, X: Points, n: int, seed: int = 0) -> Array:
        """Joint draws of the mean output.

        Parameters
        ----------
        X : DataFrame, dict or array
            Up to 10,000 points, as for `predict`.
        n : int
            How many draws.
        seed : int, default 0
            For the draws.

        Returns
        -------
        numpy.ndarray
            (n, points, outputs).
        """
        x = self._encode_jointly(X)
        n = check_int(n, "n", 0, 10 * MAX_DRAWS // max(len(x) * len(self._fitted.fits), 1))
        result = np.full((n, len(x), len(self._fitted.fits)), np.nan)
        for j, output in self._fitted.outputs.items():
            result[:, :, j] = output.draws(x, n, generator(check_int(seed, "seed"), "draws", j))
        return result

    def validate(
        self, X: Points | None = None, y: Points | None = None, folds: int | None = None
    ) -> Validation:
        """Check the emulator against runs that it has not seen.

        With no arguments this is by leave-one-out, or on five folds for a model that has no closed
        form for that.

        Parameters
        ----------
        X, y : DataFrame, dict or array, optional
            The inputs and outputs of held-out runs.
        folds : int, optional
            Refit on this many folds of the emulator's own runs.

        Returns
        -------
        Validation
            A verdict and scores for each output.
        """
        if (X is None) != (y is None) or (X is not None and folds is not None):
            raise InputError("Give validate both X and y, or folds, or neither.")
        if X is None or y is None:
            count = None if folds is None else check_int(folds, "folds", 2)
            return checking.on_own_runs(self._fitted, count)
        x = self._encode(X)[0]
        values = output_values(outputs_for(X, y, self.outputs), self.outputs)
        if len(x) != len(values):
            raise InputError(f"X has {len(x)} rows and y has {len(values)}. They must agree.")
        return checking.on_new_runs(self._fitted, x, values)

    def relevance(self) -> pd.DataFrame:
        """How much each input matters to each Gaussian process.

        Returns
        -------
        pandas.DataFrame
            Rows of `output`, `parameter`, its `length` scale as a share of its range, and its
            `relevance`: the share of the variance that is lost when it is shuffled. Unlike the
            length, that also counts an input that acts through the trend.
        """
        rows = []
        names = np.array(owners(self._fitted.columns))
        for output, process in self._processes().items():
            lengths = np.full(len(names), np.inf)
            effects = relevance(process)
            lengths[process.kernel.axes] = process.kernel.lengths
            for name in self.inputs:
                own = names == name
                rows.append((output, name, lengths[own].min(), effects[own].sum()))
        if not rows:
            raise InputError("This model has no length scales. Use emulant.sensitivity.")
        return pd.DataFrame(rows, columns=["output", "parameter", "length", "relevance"])

    def variance_explained(self) -> pd.DataFrame:
        """For the additive model, how the variance divides.

        Returns
        -------
        pandas.DataFrame
            Rows of `output`, `by` ("input" or "order"), `term`, its `share` alone, and its `total`
            in all the terms that hold it.
        """
        rows = []
        names = np.array(owners(self._fitted.columns))
        for output, process in self._processes().items():
            if isinstance(process.kernel, Additive):
                alone, total, orders = variance_explained(process)
                for name in self.inputs:
                    own = names == name
                    rows.append((output, "input", name, alone[own].sum(), min(total[own].sum(), 1)))
                rows += [(output, "order", str(i), each, each) for i, each in enumerate(orders, 1)]
        if not rows:
            fact = "Only model='additive' splits the variance itself."
            raise InputError(f"{fact} Use emulant.sensitivity.")
        return pd.DataFrame(rows, columns=["output", "by", "term", "share", "total"])

    def save(self, path: str | Path) -> None:
        """Write the emulator as plain data, for `emulant.load`.

        Parameters
        ----------
        path : str or Path
            A folder, which gets emulator.json and arrays.npz.
        """
        storage.save(self._fitted, Path(path))

    def __repr__(self) -> str:
        summary = self.summary.drop(columns="active", errors="ignore")
        table = summary.to_string(index=False, max_rows=40, float_format="{:.2f}".format)
        return f"{self._title}, with inputs {listing(self.inputs)}\n{table}"

    def _repr_html_(self) -> str:
        return f"<p>{self._title}</p>{self.summary.to_html(index=False)}"

    @property
    def _title(self) -> str:
        return f"Emulator of {len(self._fitted.data.run):,} runs"

    def _processes(self) -> dict[str, Process]:
        fits = {name: self._fitted.of_mean(j) for j, name in enumerate(self.outputs)}
        models = {name: fit.output.model for name, fit in fits.items() if fit}
        return {name: model for name, model in models.items() if isinstance(model, Process)}

    def _encode(self, X: Points) -> tuple[Array, Array]:
        unnamed = self.inputs == [f"x{i + 1}" for i in range(len(self.inputs))]
        if unnamed and isinstance(X, pd.DataFrame) and not set(X) & set(self.inputs):
            if list(X) != list(range(X.shape[1])):
                fact = (
                    f"This emulator was fitted to an array, so {listing(X, 5)} are taken in order"
                )
                notify(f"{fact}. To match columns by name, fit it to a DataFrame.")
            X = X.to_numpy()
        return self._fitted.encode(as_columns(X, "X", "x", self.inputs))

    def _encode_jointly(self, X: Points) -> Array:
        x = self._encode(X)[0]
        if len(x) > _MAX_JOINT:
            most = f"{_MAX_JOINT:,} points at most"
            raise InputError(f"Joint results are for {most}, not {len(x):,}.")
        return x


def fitted_of(emulator: Emulator) -> MultiOutput:
    """For the rest of the package. It is no attribute, so that users cannot come to rely on it."""
    return emulator._fitted
