"""Saved emulators: a folder of plain data with a version, and no pickle.

emulator.json holds the structure, and arrays.npz the numbers. Runs and hyperparameters are stored,
not factors, which are made again on loading. The names given to `codec.stored` are the format.
"""

import hashlib
import json
from pathlib import Path
from typing import Any

from emulant import codec
from emulant.arrays import Array
from emulant.errors import InputError

FORMAT = 1
STRUCTURE, ARRAYS = "emulator.json", "arrays.npz"


def save(folder: Path, parts: dict[str, Any]) -> None:
    arrays: dict[str, Array] = {}
    structure = {name: codec.encode(part, arrays) for name, part in parts.items()}
    packed = codec.pack_arrays(arrays)
    head = {"format": FORMAT, "arrays_sha256": hashlib.sha256(packed).hexdigest()}
    contents = {ARRAYS: packed, STRUCTURE: json.dumps(head | {"emulator": structure}).encode()}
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
        arrays = codec.unpack_arrays(content)
        return {name: codec.decode(part, arrays) for name, part in saved["emulator"].items()}
    except InputError:
        raise
    except codec.DAMAGE as error:
        raise InputError(f"{path} is damaged ({error}). Restore it, or fit again.") from error
