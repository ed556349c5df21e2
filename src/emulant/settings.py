"""Settings, declared once: Python keywords, study keys, flags and `check` all follow from them.

A settings class is a frozen dataclass whose fields are made by `setting`. Its docstring describes
each in numpydoc form, and is the source of the public function's help and of the flags' help.
"""

import inspect
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from enum import Enum
from functools import partial
from pathlib import Path
from typing import Any, Self

from emulant.errors import InputError, check_choice, check_int, check_keys

Check = Callable[[Any, str], object]  # from the value given and its name, to the typed value


@dataclass(frozen=True)
class Setting:
    check: Check
    flag: type | None  # the type of its flag, if it has one
    from_file: Callable[[str, Path], object] | None  # for text that is relative to a study file
    overrules: str | None  # another setting that its flag switches off


def setting(
    default: object,
    check: Check,
    flag: type | None = None,
    from_file: Callable[[str, Path], object] | None = None,
    overrules: str | None = None,
) -> Any:
    """A field of a settings class. `check` must accept its own results."""
    return field(default=default, metadata={"setting": Setting(check, flag, from_file, overrules)})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Every value is checked and converted on construction. None may stand for a default None."""

    def __post_init__(self) -> None:
        defaults = self.defaults()
        for name, declared in self.declared().items():
            value = getattr(self, name)
            if value is not None or defaults[name] is not None:
                object.__setattr__(self, name, declared.check(value, name))

    @classmethod
    def parse(cls, given: Mapping[str, Any], where: str) -> Self:
        check_keys(given, cls.declared(), where)
        return cls(**given)

    @classmethod
    def declared(cls) -> dict[str, Setting]:
        return {each.name: each.metadata["setting"] for each in fields(cls) if each.metadata}

    @classmethod
    def defaults(cls) -> dict[str, object]:
        return {each.name: each.default for each in fields(cls) if each.metadata}

    @classmethod
    def documented(cls) -> dict[str, str]:
        """Each setting's numpydoc entry: a line of name and type, and then its description."""
        text = "\n".join(inspect.cleandoc(each.__doc__ or "") for each in cls.__mro__[::-1])
        entries = {m[1]: m[0] for m in re.finditer(r"(?m)^(\w+) : .*(?:\n    .*)+", text)}
        return {name: entries.get(name, name) for name in cls.declared()}


def at_least(least: int, most: float = math.inf) -> Check:
    return partial(check_int, least=least, most=most)


def one_of(known: Iterable[str]) -> Check:
    """`known` is read at each check, so it may be a registry that grows."""
    return lambda value, where: check_choice(value, known, where)


def member_of(options: type[Enum]) -> Check:
    return lambda value, where: options(check_choice(value, (m.value for m in options), where))


def check_names(given: object, where: str) -> tuple[str, ...]:
    names = (given,) if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f'{where} must be a list of names, such as ["peak", "total"].')
    return tuple(names)


def checked_later(given: object, where: str) -> object:
    """For a value that can be checked only against the study, when the job is planned."""
    return given


def table_setting() -> Any:
    """A table, or its path. In a study file that is relative to the file."""
    return setting(None, checked_later, from_file=lambda text, folder: folder / text)
