"""Sobol indices and main effects of an emulator, as tables."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from emulant.arrays import generator
from emulant.emulators.emulator import Emulator, fitted_of
from emulant.emulators.multi_output import MultiOutput
from emulant.errors import InputError, did_you_mean, listing, notify
from emulant.files.parameter_tables import load_parameters
from emulant.problem.space import Space, parse_space
from emulant.progress import still_working
from emulant.sensitivity import constants, sobol


def require_independence(constraints: object, tied: Sequence[str] = ()) -> None:
    if tied:
        raise InputError(
            f"Sobol indices need independent parameters, and the prior ties {listing(tied, 5)} to "
            "others. Use `emulant screen`, or give each a prior of its own."
        )
    if constraints:
        raise InputError(
            "Sobol indices need independent parameters, and constraints tie them. "
            "Use `emulant screen`, or rewrite the parameters without constraints."
        )


def checked(emulator: Emulator, parameters: object) -> tuple[MultiOutput, Space]:
    """The user's emulator and parameters, once they are known to agree."""
    if not isinstance(emulator, Emulator):
        kind = type(emulator).__name__
        raise InputError(f"Give an emulator, from fit, load or emulate(...).emulator, not {kind}.")
    fitted = fitted_of(emulator)
    space = parse_space(load_parameters(parameters, Path()))
    require_independence((), space.prior.dependent)
    for name in space.axes:
        if name not in emulator.inputs:
            hint = did_you_mean(name, emulator.inputs)
            raise InputError(f"The emulator has no input {name!r}. {hint}")
    lacking = [name for name in emulator.inputs if name not in space.names]
    if lacking:
        raise InputError(f"Give {listing(map(repr, lacking))} a range or a fixed value.")
    shares = generator(0).random((500, space.dimension))
    outside = fitted.encode(space.table(space.quantile(shares)))[1].mean()
    if outside > 0.5:
        notify(f"{outside:.0%} of these ranges is outside those that the emulator was trained on.")
    return fitted, space


def _encoder(emulator: MultiOutput, space: Space) -> sobol.Encode:
    return lambda shares: emulator.encode(space.table(space.quantile(shares)))[0]


def indices_table(emulator: MultiOutput, space: Space, second: bool, seed: int) -> pd.DataFrame:
    rows = []
    axes = space.axes
    count = space.dimension
    cells = [(name, {"first": i, "total": count + i}) for i, name in enumerate(axes)]
    for at, (a, b) in enumerate(sobol.pairs(count) if second else (), 2 * count):
        cells.append((f"{axes[a]} × {axes[b]}", {"second": at}))
    for j, output in emulator.outputs.items():
        still_working(f"Sobol indices: output {j + 1} of {len(emulator.fits)}")
        rng = generator(seed, "sobol")
        found = sobol.indices(output, _encoder(emulator, space), count, second, rng)
        parts = {"": found.value, "_low": found.low, "_high": found.high}
        for name, kinds in cells:
            values = {kind + end: parts[end][at] for kind, at in kinds.items() for end in parts}
            rows.append({"output": emulator.data.names[j], "parameter": name, **values})
    return pd.DataFrame(rows)


def curves_table(emulator: MultiOutput, space: Space, seed: int) -> pd.DataFrame:
    grid = np.tile(np.linspace(0, 1, constants.GRID)[:, None], space.dimension)
    values = space.columns(space.quantile(grid))
    parts = []
    for j, output in emulator.outputs.items():
        rng = generator(seed, "curves")
        found = sobol.main_effects(output, _encoder(emulator, space), grid, rng)
        for i, name in enumerate(space.axes):
            head = {"output": emulator.data.names[j], "parameter": name, "value": values[name]}
            curve = {"mean": found.value[i], "low": found.low[i], "high": found.high[i]}
            parts.append(pd.DataFrame(head | curve).drop_duplicates("value"))
    return pd.concat(parts, ignore_index=True)
