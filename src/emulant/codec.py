"""Typed values as plain data: JSON for the structure, NumPy arrays for the numbers, no pickle.

A class is stored under the name given to `stored`, never under its own, so classes and fields can
be renamed or moved without changing a format. Only classes so marked are ever built on reading.
"""

import dataclasses
import enum
import hashlib
import io
import json
import zipfile
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, dataclass_transform

import numpy as np
import pandas as pd

from emulant.arrays import Array

C = TypeVar("C", bound=type)
# What reading damaged data can raise.
DAMAGE = (OSError, EOFError, ValueError, LookupError, TypeError, AttributeError, zipfile.BadZipFile)
_CLASSES: dict[str, Any] = {}
_NAMES: dict[type, tuple[str, dict[str, str]]] = {}


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def stored(name: str, /, **field_names: str) -> Callable[[C], C]:
    """Make a frozen dataclass that can be stored; an enum or a dataclass is only given its name.

    `field_names` gives the stored name of any field that has been renamed.
    """

    def mark(cls: C) -> C:
        if not issubclass(cls, enum.Enum) and "__dataclass_fields__" not in vars(cls):
            dataclasses.dataclass(frozen=True)(cls)
        if _CLASSES.get(name, cls).__module__ != cls.__module__:
            raise TypeError(f"Two classes would be stored as {name!r}.")
        _CLASSES[name] = cls
        _NAMES[cls] = (name, field_names)
        return cls

    return mark


def encode(value: object, arrays: dict[str, Array]) -> Any:
    """The structure as JSON's types. Its arrays are added to `arrays`."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        # Named by content, so that runs which many models share are stored once.
        content = f"{value.dtype}{value.shape}".encode() + value.tobytes()
        name = hashlib.sha256(content).hexdigest()[:24]
        arrays[name] = value
        return {"array": name}
    if isinstance(value, enum.Enum):
        return {"class": _NAMES[type(value)][0], "member": value.name}
    if dataclasses.is_dataclass(value):
        name, renamed = _NAMES[type(value)]
        keys = [field.name for field in dataclasses.fields(value) if field.init]
        fields = {renamed.get(key, key): getattr(value, key) for key in keys}
        return {"class": name, **encode(fields, arrays)}
    if isinstance(value, pd.DataFrame):
        columns = [value.iloc[:, i].to_numpy() for i in range(value.shape[1])]
        return {"table": encode(columns, arrays), "names": list(value)}
    if isinstance(value, Mapping):
        return {"fields": {key: encode(each, arrays) for key, each in value.items()}}
    if isinstance(value, list | tuple | np.ndarray):
        return [encode(each, arrays) for each in value]
    return value.item() if isinstance(value, np.generic) else value


def decode(value: Any, arrays: Mapping[str, Array]) -> Any:
    """The inverse of `encode`, except that lists come back as tuples."""
    if isinstance(value, list):
        return tuple(decode(each, arrays) for each in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if "member" in value:
        return _CLASSES[value["class"]][value["member"]]
    if "table" in value:
        columns = dict(enumerate(decode(value["table"], arrays)))
        return pd.DataFrame(columns).set_axis(value["names"], axis=1)
    fields = {key: decode(each, arrays) for key, each in value["fields"].items()}
    if "class" not in value:
        return fields
    cls = _CLASSES[value["class"]]
    own = {key: field for field, key in _NAMES[cls][1].items()}
    return cls(**{own.get(key, key): each for key, each in fields.items()})


def digest(*values: object) -> str:
    """A key that changes whenever any of the values does."""
    return hashlib.sha256(json.dumps(encode(values, {})).encode()).hexdigest()


def pack_arrays(arrays: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def unpack_arrays(content: bytes) -> dict[str, Array]:
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        return dict(archive)
