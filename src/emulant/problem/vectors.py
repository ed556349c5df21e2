"""Parameters that are vectors. Each element is a parameter of its own, such as contact[2]."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from emulant.arrays import Array
from emulant.errors import InputError, check_int, notify
from emulant.problem.labels import in_one_order
from emulant.problem.priors import ARGUMENT_NAMES
from emulant.problem.runs import Inputs

Vectors = Mapping[str, Sequence[str]]  # each vector's elements, by name
_BY_ELEMENT = ("low", "high", "start", "spread", "value", "scale", "integer", "prior")
MAX_PARAMETERS = 1_000
_ROUNDING = 5e-5  # of a correlation that was written with four decimals
_NUGGET = 1e-7  # The least variance from which a run's scores can be worked out again.


def expanded(parameters: Mapping[str, Any]) -> tuple[dict[str, Any], Vectors]:
    """The entries of a study's [parameters], with one for each element of any vector."""
    specs = dict[str, Any]()
    vectors = dict[str, list[str]]()
    for name, spec in parameters.items():
        elements = _elements(f"Parameter {name!r}", spec) if isinstance(spec, Mapping) else []
        if not elements:
            specs[name] = spec
            continue
        vectors[name] = [f"{name}[{i + 1}]" for i in range(len(elements))]
        for element, own in zip(vectors[name], elements, strict=True):
            if element in parameters:
                raise InputError(f"Parameter {element!r} is an element of {name!r} too. Rename it.")
            specs[element] = own
    return specs, vectors


def _elements(where: str, spec: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The entry of each; none if this is no vector."""
    prior = spec["prior"] if isinstance(spec.get("prior"), Mapping) else {}
    ordered = in_one_order({**spec, **{f"prior {key}": prior[key] for key in prior}}, where)
    lists = _lists(ordered, _BY_ELEMENT)
    arguments = _lists({key: ordered[f"prior {key}"] for key in prior}, ARGUMENT_NAMES)
    sizes = {key: len(each) for key, each in (lists | arguments).items()}
    if "size" in spec:
        size = check_int(spec["size"], f"{where}: size", 1, MAX_PARAMETERS)
        sizes["elements"] = size
    if not sizes:
        return []
    if len(set(sizes.values())) > 1 or 0 in sizes.values():
        counts = " and ".join(f"{count} {key}" for key, count in sizes.items())
        raise InputError(f"{where} has {counts}. Give one of each for every element.")
    size = max(sizes.values())
    shared = {key: spec[key] for key in spec if key != "size"}
    if "correlation" in prior:
        matrix = _correlations(prior["correlation"], size, f"{where}, prior correlation")
        arguments["correlation"] = [row[: i + 1] for i, row in enumerate(matrix.tolist())]
    if arguments:
        lists["prior"] = [{**prior, **{k: v[i] for k, v in arguments.items()}} for i in range(size)]
    return [shared | {key: each[i] for key, each in lists.items()} for i in range(size)]


def _lists(spec: Mapping[str, Any], keys: Iterable[str]) -> dict[str, list[Any]]:
    return {
        key: each.tolist() if isinstance(each, np.ndarray) else list(each)
        for key, each in spec.items()
        if key in keys and (isinstance(each, list | tuple) or np.ndim(each))
    }


def _correlations(given: object, size: int, where: str) -> Array:
    try:
        matrix = np.array(given, float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise InputError(f"{where} must be {size:,} rows of {size:,} numbers, or a file of them.")
    if (wrong := np.abs(matrix.diagonal() - 1) > _ROUNDING).any():
        fact = f"row {wrong.argmax() + 1} has {matrix.diagonal()[wrong][0]:g} on the diagonal"
        raise InputError(f"{where}: {fact}. For a covariance, divide by the sds, and give those.")
    if len(uneven := np.argwhere(np.abs(matrix - matrix.T) > _ROUNDING) + 1):
        fact = "row {0}, column {1} differs from row {1}, column {0}".format(*uneven[0])
        raise InputError(f"{where}: {fact}. Make the matrix symmetric.")
    least = np.linalg.eigvalsh(matrix)[0]
    if least < -_ROUNDING * size:
        fact = f"these cannot all hold at once (an eigenvalue is {least:.2g})"
        raise InputError(f"{where}: {fact}. Move some nearer to zero, or give more digits.")
    if least >= _NUGGET / 2:
        return matrix
    nugget = _NUGGET - 2 * min(least, 0)
    notify(f"{where} is singular, so each element has {nugget:.1g} of its variance to itself.")
    return (1 - nugget) * matrix + nugget * np.eye(size)


def vectors_among(names: Iterable[str]) -> dict[str, list[int]]:
    """The places of each vector's elements among these names."""
    found: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        if element := re.fullmatch(r"(.+)\[\d+]", name):
            found.setdefault(element[1], []).append(place)
    return found


def gathered(inputs: Inputs, vectors: Vectors) -> dict[str, Any]:
    """As a simulator takes them: each vector as an array, in the place of its first element."""
    owners = {element: name for name, elements in vectors.items() for element in elements}
    arrays = {name: np.array([inputs[each] for each in own]) for name, own in vectors.items()}
    return {
        owners.get(name, name): arrays.get(owners.get(name, ""), v) for name, v in inputs.items()
    }
