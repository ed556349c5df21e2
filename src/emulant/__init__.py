"""Emulate and calibrate slow, stochastic simulators in few runs."""

import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

from emulant.errors import InputError, InputWarning

if TYPE_CHECKING:
    from emulant.api import (
        calibrate,
        compare,
        design,
        emulate,
        load_result,
        optimize,
        project,
        screen,
    )
    from emulant.emulator_api import fit, load, main_effects, sensitivity

__version__ = "0.3.0"
__all__ = [
    "InputError",
    "InputWarning",
    "calibrate",
    "compare",
    "design",
    "emulate",
    "fit",
    "load",
    "load_result",
    "main_effects",
    "optimize",
    "project",
    "screen",
    "sensitivity",
]


class _Package(ModuleType):
    """The functions load on first use, so that importing and `emulant --help` are quick."""

    def __getattr__(self, name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'emulant' has no attribute {name!r}")
        from emulant import api, emulator_api

        return (vars(api) | vars(emulator_api))[name]

    def __setattr__(self, name: str, value: object) -> None:
        # Importing the folder sensitivity/ must not hide the function of that name.
        if not (name in __all__ and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*__all__, "__version__"]


sys.modules[__name__].__class__ = _Package
