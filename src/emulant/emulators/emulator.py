"""The emulator that users hold: named inputs and outputs round one model for each output."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from emulant.arrays import Array, generator, map_rows, parallel_map
from emulant.emulators import storage
from emulant.emulators.fitting import Fit, fit_output
from emulant.emulators.gp.additive import Additive, variance_explained
from emulant.emulators.gp.hamiltonian import CONVERGED
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.spec import relevance
from emulant.emulators.inputs import Column, as_columns, as_numbers, encode, owners
from emulant.emulators.model import Moments
from emulant.emulators.options import Options
from emulant.emulators.output import Output
from emulant.emulators.prediction import Prediction
from emulant.emulators.replicates import group_rows
from emulant.emulators.validation import (
    Checked,
    Validation,
    check_jointly,
    check_singly,
    gather_validation,
    join,
)
from emulant.errors import InputError, check_int, listing, notify

_MAX_JOINT = 10_000


@dataclass(frozen=True, repr=False, eq=False)
class Emulator:
    """A fast, immutable stand-in for a simulator. `emulant.fit` and `emulant.load` make one."""

    _columns: tuple[Column, ...]
    _names: tuple[str, ...]
    _fits: tuple[Fit | str, ...]  # or why the output could not be fitted
    _options: Options
    _x: Array
    _y: Array

    @property
    def inputs(self) -> list[str]:
        return [column.name for column in self._columns]

    @property
    def outputs(self) -> list[str]:
        return list(self._names)

    @property
    def summary(self) -> pd.DataFrame:
        """What was chosen for each output, or why it has no emulator."""
        rows, names = [], owners(self._columns)
        for output, fit in zip(self._names, self._fits, strict=True):
            row: dict[str, Any] = (
                {"model": None, "failed": fit} if isinstance(fit, str) else dict(fit.chose)
            )
            if "active" in row:
                row["active"] = list(dict.fromkeys(names[axis] for axis in row["active"]))
            rows.append({"output": output, **row})
        return pd.DataFrame(rows)

    def predict(self, X: Any) -> Prediction:
        """A DataFrame's columns are taken by name, and an array's in the order of `inputs`."""
        x, outside = self._encode(X)

        def block(x: Array) -> Array:
            blank = np.full((3, len(x)), np.nan)
            return np.transpose(
                [each.latent(x) if each else blank for each in self._outputs], (2, 1, 0)
            )

        return Prediction(self._names, self._outputs, map_rows(block, x, 2048), outside)

    def covariance(self, X: Any) -> Array:
        """(outputs, points, points): the joint uncertainty of the mean output.

        Under a transform, the correlations are those on the transformed scale.
        """
        x = self._encode_jointly(X)
        result = np.full((len(self._names), len(x), len(x)), np.nan)
        for j, output in self._fitted:
            latent = output.latent(x)
            variance = output.transform.natural(latent).variance
            scale = np.sqrt(variance / np.maximum(latent.variance, 1e-300))
            result[j] = scale[:, None] * output.latent_covariance(x, x) * scale
            np.fill_diagonal(result[j], variance)
        return result

    def draws(self, X: Any, n: int, seed: int = 0) -> Array:
        """(n, points, outputs): joint draws of the mean output."""
        x = self._encode_jointly(X)
        result = np.full((check_int(n, "n"), len(x), len(self._names)), np.nan)
        for j, output in self._fitted:
            result[:, :, j] = output.draws(x, n, generator(check_int(seed, "seed"), "draws", j))
        return result

    def validate(self, X: Any = None, y: Any = None, folds: int | None = None) -> Validation:
        """Check against the held-out runs `X` and `y`, or by refitting on folds, or leave-one-out.

        Models that have no closed form for leave-one-out use five folds.
        """
        if (X is None) != (y is None) or (X is not None and folds is not None):
            raise InputError("Give validate both X and y, or folds, or neither.")
        if X is not None:
            x = self._encode(X)[0]
            values = output_values(as_columns(y, "y", "y", self.outputs), self._names)
            if len(x) != len(values):
                raise InputError(f"X has {len(x)} rows and y has {len(values)}. They must agree.")
            present = {j: np.flatnonzero(np.isfinite(values[:, j])) for j, _ in self._fitted}
            checks = {
                self._names[j]: check_jointly(output, rows, x[rows], values[rows, j])
                for j, output in self._fitted
                if len(rows := present[j])
            }
            if not checks:
                raise InputError("y has no values to validate against.")
            return gather_validation(checks, "held-out runs")
        fits = {j: fit for j, fit in enumerate(self._fits) if isinstance(fit, Fit)}
        if folds is None and all(fit.held_out is not None for fit in fits.values()):
            checks = {self._names[j]: self._leave_one_out(j, fit) for j, fit in fits.items()}
            return gather_validation(checks, "leave-one-out")
        count = check_int(5 if folds is None else folds, "folds", 2)
        results = parallel_map(lambda j: self._by_folds(j, count), fits)
        return gather_validation(
            {self._names[j]: each for j, each in zip(fits, results, strict=True)}, f"{count} folds"
        )

    def relevance(self) -> pd.DataFrame:
        """For Gaussian processes: each input's `length`, as a share of its range, and `relevance`.

        The relevance is the share of the variance that is lost when the input is shuffled, which,
        unlike the length alone, also counts an input that acts through the trend.
        """
        rows: list[tuple[Any, ...]] = []
        names = np.array(owners(self._columns))
        for j, output in self._fitted:
            if isinstance(model := output.model, Process):
                lengths, effects = np.full(len(names), np.inf), relevance(model)
                lengths[model.kernel.axes] = model.kernel.lengths
                rows += [
                    (
                        self._names[j],
                        name,
                        lengths[names == name].min(),
                        effects[names == name].sum(),
                    )
                    for name in self.inputs
                ]
        if not rows:
            raise InputError("This model has no length scales. Use emulant.sensitivity.")
        return pd.DataFrame(rows, columns=["output", "parameter", "length", "relevance"])

    def variance_explained(self) -> pd.DataFrame:
        """For model="additive": each input's share alone and in all its terms, and each order's."""
        rows: list[tuple[Any, ...]] = []
        names = np.array(owners(self._columns))
        for j, output in self._fitted:
            if isinstance(model := output.model, Process) and isinstance(model.kernel, Additive):
                alone, total, orders = variance_explained(model)
                for name in self.inputs:
                    rows.append(
                        (
                            self._names[j],
                            "input",
                            name,
                            alone[names == name].sum(),
                            min(total[names == name].sum(), 1),
                        )
                    )
                rows += [
                    (self._names[j], "order", str(i), share, share)
                    for i, share in enumerate(orders, 1)
                ]
        if not rows:
            raise InputError(
                "Only model='additive' splits the variance itself. Use emulant.sensitivity."
            )
        return pd.DataFrame(rows, columns=["output", "by", "term", "share", "total"])

    def save(self, path: str | Path) -> None:
        """Write emulator.json and arrays.npz in the folder `path`."""
        storage.save(Path(path), {name.lstrip("_"): value for name, value in vars(self).items()})

    def __repr__(self) -> str:
        table = self.summary.drop(columns="active", errors="ignore").to_string(
            index=False, max_rows=40, float_format="{:.2f}".format
        )
        return f"Emulator of {len(self._y):,} runs, with inputs {listing(self.inputs)}\n{table}"

    def _repr_html_(self) -> str:
        return f"<p>Emulator of {len(self._y):,} runs</p>{self.summary.to_html(index=False)}"

    @property
    def _outputs(self) -> list[Output | None]:
        return [fit.output if isinstance(fit, Fit) else None for fit in self._fits]

    @property
    def _fitted(self) -> list[tuple[int, Output]]:
        return [(j, output) for j, output in enumerate(self._outputs) if output]

    def _encode(self, X: Any) -> tuple[Array, Array]:
        unnamed = self.inputs == [f"x{i + 1}" for i in range(len(self.inputs))]
        if unnamed and isinstance(X, pd.DataFrame) and not set(X) & set(self.inputs):
            X = X.to_numpy()
        return encode(self._columns, as_columns(X, "X", "x", self.inputs))

    def _encode_jointly(self, X: Any) -> Array:
        if len(x := self._encode(X)[0]) > _MAX_JOINT:
            raise InputError(
                f"Joint results are for {_MAX_JOINT:,} points at most, not {len(x):,}."
            )
        return x

    def _leave_one_out(self, j: int, fit: Fit) -> Checked:
        assert fit.held_out is not None
        rows = np.flatnonzero(~np.isnan(self._y[:, j]))
        moments = fit.held_out[:, group_rows(self._x[rows])[1]]
        made = ~np.isnan(moments[0])
        return check_singly(
            fit.output, rows[made], self._y[rows[made], j], Moments(*moments[:, made])
        )

    def _by_folds(self, j: int, count: int) -> Checked:
        """Replicates of a point stay together, or they would predict each other."""
        rows, rng = np.flatnonzero(~np.isnan(self._y[:, j])), generator(self._options.seed, "folds")
        first, group = group_rows(self._x[rows])
        fold, parts = (rng.permutation(len(first)) % count)[group], []
        for index in np.unique(fold):
            rest, out = rows[fold != index], rows[fold == index]
            try:
                fit = fit_output(self._x[rest], self._y[rest, j], self._options, rng)
            except InputError as error:
                raise InputError(
                    f"{self._names[j]!r} cannot be validated: without a fold, {error}."
                ) from error
            parts.append(check_jointly(fit.output, out, self._x[out], self._y[out, j]))
        return join(parts)


def output_values(frame: pd.DataFrame, names: Sequence[str]) -> Array:
    if missing := [name for name in names if name not in frame]:
        raise InputError(f"y lacks output {listing(map(repr, missing))}.")
    return np.column_stack([as_numbers(frame[name], f"Output {name!r}") for name in names])


def fit_emulator(
    columns: tuple[Column, ...], inputs: pd.DataFrame, outputs: pd.DataFrame, options: Options
) -> Emulator:
    """An output that cannot be fitted is reported, and does not stop the others."""
    names = tuple(outputs.columns)
    x, y = encode(columns, inputs)[0], output_values(outputs, names)
    options.check_installed()
    options.check_size(len(group_rows(x)[0]), len(names))
    for name, column in zip(names, y.T, strict=True):
        for what, bad in (("infinite", np.isinf(column)), ("missing", np.isnan(column))):
            if bad.any():
                notify(
                    f"Output {name!r} is {what} in rows {listing(outputs.index[bad], 5)}, and is "
                    "fitted without them."
                )
    y[np.isinf(y)] = np.nan

    def fit(j: int) -> Fit | str:
        rows = ~np.isnan(y[:, j])
        try:
            return fit_output(
                x[rows], y[rows, j], options, generator(options.seed, "fit", names[j])
            )
        except InputError as error:
            return str(error)
        except np.linalg.LinAlgError:
            return "its runs could not be factorised; try another kernel or a transform"

    fits = tuple(parallel_map(fit, range(len(names))))
    faults = [
        f"Output {name!r} has no emulator: {fit}."
        for name, fit in zip(names, fits, strict=True)
        if isinstance(fit, str)
    ]
    if len(faults) == len(fits):
        raise InputError(faults[0])
    for fault in faults:
        notify(f"{fault} Its predictions are NaN.")
    for name, each in zip(names, fits, strict=True):
        if isinstance(each, Fit) and (reduction := each.chose.get("r_hat", 0)) > CONVERGED:
            notify(
                f"Output {name!r}: the chains have not converged (R̂ = {reduction:.2f}). Try "
                "method='map'."
            )
    return Emulator(columns, names, fits, options, x, y)


def load_emulator(path: Path) -> Emulator:
    try:
        return Emulator(**{f"_{name}": value for name, value in storage.load(path).items()})
    except TypeError as error:
        raise InputError(f"{path} is damaged ({error}). Restore it, or fit again.") from error
