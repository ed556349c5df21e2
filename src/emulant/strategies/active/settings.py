"""The settings of active learning."""

from collections.abc import Mapping
from dataclasses import dataclass

from emulant.arrays import Array
from emulant.emulators.options import Options
from emulant.problem.space import Space

METHODS = ("auto", "jackknife", "alm", "alc", "random")


@dataclass(frozen=True)
class Settings:
    space: Space
    seed: int
    budget: int
    initial: int
    batch: int
    ratio: float | None
    tolerance: float | Mapping[str, float] | None  # a share of each output's sd, or sizes by name
    method: str
    refit: bool
    options: Options
    outputs: tuple[str, ...]  # none for all of them
    candidates: Array | None
    replicates: int | None
    seeded: bool
