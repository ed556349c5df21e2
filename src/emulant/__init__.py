"""Emulate and calibrate slow, stochastic simulators in few runs."""

import importlib
from typing import TYPE_CHECKING, Any

from emulant.errors import InputError, InputWarning

if TYPE_CHECKING:
    from emulant.api import calibrate
    from emulant.jobs.fit import fit, load

__version__ = "0.1.0"
__all__ = ["InputError", "InputWarning", "calibrate", "fit", "load"]

# Loaded on first use, so that importing the package and `emulant --help` are quick.
_HOMES = {"fit": "jobs.fit", "load": "jobs.fit"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'emulant' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"emulant.{_HOMES.get(name, 'api')}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
