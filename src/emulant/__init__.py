"""Emulate and calibrate slow, stochastic simulators in few runs."""

import importlib
from typing import TYPE_CHECKING, Any

from emulant.errors import InputError, InputWarning

if TYPE_CHECKING:
    from emulant.api import calibrate, design, emulate, optimize, project, screen
    from emulant.jobs.fit import fit, load
    from emulant.jobs.sensitivity import main_effects
    from emulant.jobs.sensitivity import sobol_indices as sensitivity

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "InputWarning",
    "calibrate",
    "design",
    "emulate",
    "fit",
    "load",
    "main_effects",
    "optimize",
    "project",
    "screen",
    "sensitivity",
]

# Loaded on first use, so that importing the package and `emulant --help` are quick.
_HOMES = {
    "fit": "jobs.fit:fit",
    "load": "jobs.fit:load",
    "main_effects": "jobs.sensitivity:main_effects",
    "sensitivity": "jobs.sensitivity:sobol_indices",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'emulant' has no attribute {name!r}")
    module, _, attribute = _HOMES.get(name, f"api:{name}").partition(":")
    globals()[name] = getattr(importlib.import_module(f"emulant.{module}"), attribute)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
