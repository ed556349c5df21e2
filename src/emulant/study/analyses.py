"""What jobs have worked out, kept in the record so that it is not worked out again.

An analysis is only ever a saving. It is stored under a key made from all that it depends on, and
one that is missing, stale or damaged is made again from the runs.
"""

import hashlib
import json
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from emulant import codec
from emulant.arrays import Array, T
from emulant.errors import notify
from emulant.problem.runs import CALIBRATE
from emulant.study.record import Record

# Raise a job's whenever its method or a stored class changes: its older analyses are then stale.
VERSION, VERSIONS = 5, {CALIBRATE: 7, "screen": 6}
Definition: TypeAlias = Mapping[str, Any]  # the study as it stood when a run was proposed
OUTDATED = "projections outdated"  # in a definition: the last run that no projection may reuse
QUESTION = ("parameters", "constraints", "targets", CALIBRATE)


def same_question(one: Definition, other: Definition) -> bool:
    """Whether a calibration's answer under one definition holds under the other."""
    pairs = ((one.get(key), other.get(key)) for key in QUESTION)
    return all(a == b or _unitless(a) == b or a == _unitless(b) for a, b in pairs)


def _unitless(part: Any) -> Any:
    """Earlier releases did not note the unit that a header gives, which alters no value."""
    if not isinstance(part, Mapping):
        return part
    return {key: _unitless(each) for key, each in part.items() if key != "time_unit"}


def without_new_constants(new: Definition, old: Definition) -> Definition:
    """Less the fixed parameters that the old one lacks, such as a policy's switch."""
    specs = new["parameters"].items()
    kept = {name: spec for name, spec in specs if name in old["parameters"] or "value" not in spec}
    return {**new, "parameters": kept}


@dataclass(frozen=True)
class Analyses:
    """One job's analyses, by name. A study with no folder keeps none."""

    record: Record
    job: str

    @property
    def kept(self) -> bool:
        return self.record.path is not None

    @property
    def version(self) -> int:
        return VERSIONS.get(self.job, VERSION)

    def remember(self, name: str, key: str, make: Callable[[], T]) -> T:
        value = self.get(name, key)
        if value is None:
            value = make()
            self.put(name, key, value)
        return value

    def get(self, name: str, key: str) -> Any:
        row = self.record.analysis(self.job, name, self.version, key)
        if row is None:
            return None
        checksum, structure, arrays = row
        try:
            if hashlib.sha256(structure + arrays).hexdigest() != checksum:
                raise ValueError("its checksum is wrong")
            return codec.decode(json.loads(zlib.decompress(structure)), codec.unpack_arrays(arrays))
        except codec.DAMAGE:
            notify(f"{self.record.path}: {self.job}'s stored {name} is damaged, and is made again.")
            return None

    def put(self, name: str, key: str, value: object) -> None:
        if self.kept:
            arrays: dict[str, Array] = {}
            structure = zlib.compress(json.dumps(codec.encode(value, arrays)).encode())
            packed = codec.pack_arrays(arrays)
            checksum = hashlib.sha256(structure + packed).hexdigest()
            row = self.job, name, self.version, key, checksum, structure, packed
            self.record.keep_analysis(*row)
