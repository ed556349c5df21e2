"""Parameters that are vectors. Each element is a parameter of its own, such as contact[2]."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from emulant.errors import InputError
from emulant.problem.runs import Inputs

Vectors = Mapping[str, Sequence[str]]  # each vector's elements, by name
_BY_ELEMENT = ("low", "high", "start", "spread", "value", "scale", "integer", "prior")


def expanded(parameters: Mapping[str, Any]) -> tuple[dict[str, Any], Vectors]:
    """The entries of a study's [parameters], with one for each element of any vector."""
    specs, vectors = dict[str, Any](), dict[str, list[str]]()
    for name, spec in parameters.items():
        lists = _lists(name, spec)
        if not lists:
            specs[name] = spec
            continue
        vectors[name] = [f"{name}[{i + 1}]" for i in range(len(next(iter(lists.values()))))]
        for i, element in enumerate(vectors[name]):
            if element in parameters:
                raise InputError(f"Parameter {element!r} is an element of {name!r} too. Rename it.")
            specs[element] = {**spec, **{key: each[i] for key, each in lists.items()}}
    return specs, vectors


def _lists(name: str, spec: object) -> dict[str, list[Any]]:
    given = spec.items() if isinstance(spec, Mapping) else ()
    lists = {
        key: each.tolist() if isinstance(each, np.ndarray) else list(each)
        for key, each in given
        if key in _BY_ELEMENT and (isinstance(each, list | tuple) or np.ndim(each))
    }
    lengths = {len(each) for each in lists.values()}
    if len(lengths) > 1 or 0 in lengths:
        sizes = " and ".join(f"{len(each)} {key}" for key, each in lists.items())
        raise InputError(f"Parameter {name!r} has {sizes}. Give one of each for every element.")
    return lists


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
