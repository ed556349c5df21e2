"""Saved emulators: a folder of plain data with a version, and no pickle.

emulator.json holds the structure, and arrays.npz the numbers. Runs and hyperparameters are stored,
not factors, which are made again on loading. The names of the classes below and of their fields
are the format: a change to them needs a new version and a migration.
"""

import dataclasses
import hashlib
import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from emulant.arrays import Array
from emulant.emulators.ensemble import Ensemble
from emulant.emulators.fitting import Fit
from emulant.emulators.gp.additive import Additive
from emulant.emulators.gp.kernels import PowerExponential, Radial, RationalQuadratic
from emulant.emulators.gp.noise import Noise
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.trend import Trend
from emulant.emulators.gp.varying_noise import LatentBasis, LogVariance
from emulant.emulators.inputs import Column
from emulant.emulators.options import Options
from emulant.emulators.output import Constant, Output
from emulant.emulators.replicates import Replicates
from emulant.emulators.transforms import Transform
from emulant.emulators.treed.partition import Partition
from emulant.emulators.trees import Forests
from emulant.emulators.widening import Widening
from emulant.errors import InputError

FORMAT = 1
STRUCTURE, ARRAYS = "emulator.json", "arrays.npz"
_CLASSES = {
    each.__name__: each
    for each in (
        *(
            Column,
            Options,
            Fit,
            Output,
            Transform,
            Widening,
            Constant,
            Ensemble,
            Partition,
            Forests,
        ),
        *(Process, Replicates, Trend, Noise, LogVariance, LatentBasis),
        *(Radial, RationalQuadratic, PowerExponential, Additive),
    )
}


def save(folder: Path, parts: dict[str, Any]) -> None:
    arrays: dict[str, Array] = {}
    structure = {name: _encode(part, arrays) for name, part in parts.items()}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)  # type: ignore[arg-type]
    head = {"format": FORMAT, "arrays_sha256": hashlib.sha256(buffer.getvalue()).hexdigest()}
    contents = {
        ARRAYS: buffer.getvalue(),
        STRUCTURE: json.dumps(head | {"emulator": structure}).encode(),
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            (folder / f".{name}.part").write_bytes(content)
        for name in contents:
            (folder / f".{name}.part").replace(folder / name)
    except OSError as error:
        raise InputError(
            f"The folder {folder} cannot be written ({error.strerror}). Choose another."
        ) from error


def load(path: Path) -> dict[str, Any]:
    folder = path.parent if path.name == STRUCTURE else path
    if not (folder / STRUCTURE).is_file():
        raise InputError(
            f"{path} holds no {STRUCTURE}. Give the folder that an emulator was saved in."
        )
    try:
        saved = json.loads((folder / STRUCTURE).read_bytes())
        if saved["format"] > FORMAT:
            raise InputError(
                f"{path} has format {saved['format']}, from a later Emulant. Upgrade to open it."
            )
        content = (folder / ARRAYS).read_bytes()
        if hashlib.sha256(content).hexdigest() != saved["arrays_sha256"]:
            raise ValueError(f"{ARRAYS} is not the one that was saved")
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = dict(archive)
        return {name: _decode(part, arrays) for name, part in saved["emulator"].items()}
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it, or fit again.") from error


def _encode(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, np.ndarray):
        # Named by content, so that runs which many draws share are stored once.
        name = hashlib.sha256(f"{value.dtype}{value.shape}".encode() + value.tobytes()).hexdigest()[
            :24
        ]
        arrays[name] = value
        return {"array": name}
    if dataclasses.is_dataclass(value):
        fields = [field.name for field in dataclasses.fields(value) if field.init]
        return {
            "class": type(value).__name__,
            "fields": {name: _encode(getattr(value, name), arrays) for name in fields},
        }
    if isinstance(value, dict):
        return {"fields": {name: _encode(each, arrays) for name, each in value.items()}}
    if isinstance(value, list | tuple):
        return [_encode(each, arrays) for each in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, list):
        return tuple(_decode(each, arrays) for each in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    fields = {name: _decode(each, arrays) for name, each in value["fields"].items()}
    return _CLASSES[value["class"]](**fields) if "class" in value else fields
