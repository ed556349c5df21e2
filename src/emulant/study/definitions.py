"""A definition is the study as it stood when a run was proposed, as plain data."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from emulant.problem.runs import CALIBRATE

Definition: TypeAlias = Mapping[str, Any]
QUESTION = ("parameters", "constraints", "targets", CALIBRATE)


def same_question(one: Definition, other: Definition) -> bool:
    """Whether a calibration's answer under one definition holds under the other."""
    return all(one.get(key) == other.get(key) for key in QUESTION)
