"""A run's outputs as the record holds them: a few as JSON, and many as an array."""

import json
import sqlite3
import sys
import zlib
from collections.abc import Mapping

import numpy as np

_FEWEST_PACKED = 16  # outputs. Fewer are left as text that anyone can read.
_HEAD = 4  # bytes, which number the list of names


class Packer:
    """The lists of names that arrays share. Each is written with the first array that uses it."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self.read_names()

    def read_names(self) -> None:
        """Also after a write has been rolled back."""
        rows = self._connection.execute("SELECT list, body FROM names")
        self._names = {number: tuple(json.loads(zlib.decompress(body))) for number, body in rows}
        self._numbers = {names: number for number, names in self._names.items()}

    def pack(self, outputs: Mapping[str, float]) -> str | bytes:
        """Within the transaction that stores the result."""
        if len(outputs) < _FEWEST_PACKED or not all(isinstance(v, float) for v in outputs.values()):
            return json.dumps(outputs)
        names = tuple(outputs)
        if names not in self._numbers:
            body = zlib.compress(json.dumps(names).encode())
            number = self._connection.execute(
                "INSERT INTO names (body) VALUES (?)", [body]
            ).lastrowid
            self._names[number], self._numbers[names] = names, number
        values = np.fromiter(outputs.values(), "<f8", len(names))
        return int(self._numbers[names]).to_bytes(_HEAD, "little") + values.tobytes()

    def unpack(self, cell: str | bytes) -> dict[str, float]:
        if isinstance(cell, str):  # Each name is shared, and not copied for every run.
            return {sys.intern(name): value for name, value in json.loads(cell).items()}
        names = self._names.get(int.from_bytes(cell[:_HEAD], "little"), ())
        return dict(zip(names, np.frombuffer(cell[_HEAD:], "<f8").tolist(), strict=True))
