"""The public functions that work on emulators alone, with no study."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from emulant.emulators import storage
from emulant.emulators.emulator import Emulator
from emulant.emulators.from_tables import fit_tables
from emulant.emulators.inputs import Points
from emulant.emulators.options import Options
from emulant.errors import check_bool, check_int
from emulant.sensitivity import tables
from emulant.verbs import Specs, taking


@taking(Options)
def fit(
    X: Points,
    y: Points,
    model: str = "auto",
    *,
    categorical: Sequence[str] = (),
    **keywords: object,
) -> Emulator:
    """Learn an emulator of each output from runs. Rows with the same inputs are replicates.

    Parameters
    ----------
    X : DataFrame, dict or array
        The inputs, a row for each run. Columns of text are categories.
    y : DataFrame, dict or array
        One output or a table of them. NaN marks a missing value.
    model : str, default "auto"
        "auto", "gp", "hetgp", "additive", "treed", "bart" or "boosted". "auto" makes each choice
        that is left as None by cross-validation, and corrects its error bars.
    categorical : list of str, optional
        Inputs whose numbers are only labels.
    {keywords}

    Returns
    -------
    Emulator
        It predicts, validates and saves.

    Raises
    ------
    InputError
        For a fault in the arguments. Its message gives the cause and the remedy.

    References
    ----------
    .. [1] Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, MIT Press.
    .. [2] Boukouvalas (2010), Emulation of random output simulators, chapter 4, Aston University.

    Examples
    --------
    >>> runs = emulant.design({"a": [0, 3], "b": [0, 1]}, 25)
    >>> emulator = emulant.fit(runs, np.sin(runs["a"]) + runs["b"])
    >>> print(emulator.predict({"a": 1.0, "b": 0.5}).mean.round(2))
    [[1.34]]
    """
    return fit_tables(X, y, Options.parse({**keywords, "model": model}, "Keyword"), categorical)


def load(path: str | Path) -> Emulator:
    """An emulator that `Emulator.save` or `emulant fit` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or Path
        Its folder.

    Returns
    -------
    Emulator
        It predicts as the one that was saved.

    Raises
    ------
    InputError
        If the folder holds no emulator, or a damaged one.

    References
    ----------
    .. [1] docs/formats.md, which describes the files.

    Examples
    --------
    >>> folder = tempfile.mkdtemp()
    >>> emulant.fit({"x": [1, 2, 3, 4]}, {"y": [1, 4, 9, 16]}).save(folder)
    >>> emulant.load(folder).inputs
    ['x']
    """
    return Emulator(storage.load(Path(path)))


def sensitivity(
    emulator: Emulator,
    parameters: Specs,
    *,
    second_order: bool = False,
    seed: int = 0,
    constraints: Sequence[str] = (),
) -> pd.DataFrame:
    """Sobol indices: how much of each output's variance each parameter causes.

    Parameters
    ----------
    emulator : Emulator
        From `fit`, `load` or a job's result.
    parameters : dict, DataFrame or path
        A range or fixed value for each of the emulator's inputs. They are independent, and follow
        their priors or else are uniform on their scale.
    second_order : bool, default False
        Add a row for each pair, named "a × b", with the column `second`.
    seed : int, default 0
        For the Monte Carlo points.
    constraints : list of str, optional
        Any are refused, because the indices need independent parameters.

    Returns
    -------
    pandas.DataFrame
        A row for each output and parameter: `first` is its share alone and `total` includes its
        interactions. Each has a 95% interval, `_low` to `_high`.

    Raises
    ------
    InputError
        For a fault in the arguments. Its message gives the cause and the remedy.

    References
    ----------
    .. [1] Saltelli et al. (2010), Variance based sensitivity analysis of model output, Computer
       Physics Communications 181(2).

    Examples
    --------
    >>> box = {"a": [0, 1], "b": [0, 1]}
    >>> runs = emulant.design(box, 15)
    >>> emulator = emulant.fit(runs, 2 * runs["a"] + runs["b"])
    >>> emulant.sensitivity(emulator, box)["first"].round(2).tolist()
    [0.8, 0.2]
    """
    tables.require_independence(constraints)
    second = check_bool(second_order, "second_order")
    seed = check_int(seed, "seed")
    return tables.indices_table(*tables.checked(emulator, parameters), second, seed)


def main_effects(emulator: Emulator, parameters: Specs, *, seed: int = 0) -> pd.DataFrame:
    """The mean output as each parameter moves through its range, averaged over the others.

    Parameters
    ----------
    emulator : Emulator
        From `fit`, `load` or a job's result.
    parameters : dict, DataFrame or path
        As for `sensitivity`.
    seed : int, default 0
        For the Monte Carlo points.

    Returns
    -------
    pandas.DataFrame
        Rows of `output`, `parameter`, `value`, `mean`, and its 95% interval `low` to `high`.

    Raises
    ------
    InputError
        For a fault in the arguments. Its message gives the cause and the remedy.

    References
    ----------
    .. [1] Oakley and O'Hagan (2004), Probabilistic sensitivity analysis of complex models: a
       Bayesian approach, Journal of the Royal Statistical Society B 66(3).

    Examples
    --------
    >>> box = {"a": [0, 1], "b": [0, 1]}
    >>> runs = emulant.design(box, 15)
    >>> curves = emulant.main_effects(emulant.fit(runs, 2 * runs["a"] + runs["b"]), box)
    >>> curves.query("parameter == 'a'")["mean"].iloc[[0, -1]].round(2).tolist()
    [0.5, 2.5]
    """
    return tables.curves_table(*tables.checked(emulator, parameters), check_int(seed, "seed"))
