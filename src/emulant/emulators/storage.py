"""Saved emulators: a folder of plain data with a version, and no pickle.

emulator.json holds the structure, and arrays.npz the numbers. Runs and hyperparameters are stored,
not factors, which are made again on loading. The names given to `codec.stored` are the format.
Each format only adds classes, and fields with defaults, so the same code reads them all.
"""

import hashlib
import json
from pathlib import Path

from emulant import codec
from emulant.arrays import Array
from emulant.emulators.multi_output import MultiOutput
from emulant.errors import InputError
from emulant.problem.dataset import Dataset, numbers_named

FORMAT = 3
STRUCTURE, ARRAYS = "emulator.json", "arrays.npz"


def save(emulator: MultiOutput, folder: Path) -> None:
    data = emulator.data
    parts = {"columns": emulator.columns, "names": data.names, "fits": emulator.separate}
    rest = {"options": emulator.options, "x": data.x[data.point], "y": data.values}
    later = {"box": emulator.box, "joint": emulator.joint, "networked": emulator.networked}
    arrays: dict[str, Array] = {}
    structure = codec.encode({**parts, **rest, **later}, arrays)["fields"]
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
        fact = f"The folder {folder} cannot be written ({error.strerror})."
        raise InputError(f"{fact} Choose another.") from error


def load(path: Path) -> MultiOutput:
    folder = path.parent if path.name == STRUCTURE else path
    if not (folder / STRUCTURE).is_file():
        remedy = "Give the folder that an emulator was saved in."
        raise InputError(f"{path} holds no {STRUCTURE}. {remedy}")
    try:
        saved = json.loads((folder / STRUCTURE).read_bytes())
        if saved["format"] > FORMAT:
            fact = f"{path} has format {saved['format']}, from a later Emulant."
            raise InputError(f"{fact} Upgrade to open it.")
        content = (folder / ARRAYS).read_bytes()
        if hashlib.sha256(content).hexdigest() != saved["arrays_sha256"]:
            raise ValueError(f"{ARRAYS} is not the one that was saved")
        parts = codec.decode({"fields": saved["emulator"]}, codec.unpack_arrays(content))
        data = Dataset.of_rows(parts["x"], parts["y"], numbers_named(parts["names"]))
        fitted = parts["fits"], *map(parts.get, ("box", "joint", "networked"))
        return MultiOutput(parts["columns"], parts["options"], data, *fitted)
    except InputError:
        raise
    except codec.DAMAGE as error:
        raise InputError(f"{path} is damaged ({error}). Restore it, or fit again.") from error
