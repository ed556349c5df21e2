"""The error for faults in what the user gave, and the checks that raise it."""

import difflib
import importlib
import math
import numbers
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType


class InputError(ValueError):
    """A fault in the user's input. The message gives the fact and the remedy.

    Examples
    --------
    >>> emulant.design({"a": [1, 0]}, 5)
    Traceback (most recent call last):
    emulant.errors.InputError: Parameter 'a': the range is reversed (1 is above 0). Swap them.
    """


class IncompleteError(InputError):
    """A job lacks something that a flag could still supply, so `check` does not mind it."""


class AbsentOutputError(InputError):
    """The simulator returns nothing under some names that it was asked for."""

    names: frozenset[str] = frozenset()


@contextmanager
def naming(where: object) -> Iterator[None]:
    """Put a place, such as a file's name, before the message of any fault."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{where}: {error}") from None


def extra(module: str, group: str, needs: str) -> ModuleType:
    """A module of an optional dependency. `needs` says what does."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"{needs}. Install it with: pip install 'emulant[{group}]'") from None


def did_you_mean(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the known name nearest to `name`, or else lists them."""
    names = [str(each) for each in known]
    by_lower = {each.lower(): each for each in names}
    if close := difflib.get_close_matches(str(name).lower(), by_lower, n=1):
        return f"Did you mean {by_lower[close[0]]!r}?"
    return f"Known: {listing(names)}." if names else "There are none."


def listing(names: Iterable[object], most: int = 12) -> str:
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def counted(count: float, noun: str) -> str:
    return f"{count:,.10g} {noun}" + "s" * (count != 1)


def check_keys(given: Iterable[str], known: Iterable[str], where: str) -> None:
    known = list(known)
    for key in given:
        if key not in known:
            raise InputError(f"{where}: unknown key {key!r}. {did_you_mean(key, known)}")


def check_choice(value: object, known: Iterable[str], where: str) -> str:
    known = list(known)
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{where} cannot be {value!r}. {did_you_mean(value, known)}")
    return value


def check_number(value: object, where: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{where} must be a finite number, not {value!r}.")
    return float(value)


def check_positive(value: object, where: str) -> float:
    number = check_number(value, where)
    if number <= 0:
        raise InputError(f"{where} must be above zero, not {value!r}.")
    return number


def check_int(value: object, where: str, least: int = 0, most: float = math.inf) -> int:
    """1e3 is a whole number too."""
    number = int(value) if isinstance(value, float) and value.is_integer() else value
    if isinstance(number, bool) or not isinstance(number, numbers.Integral) or int(number) < least:
        raise InputError(f"{where} must be a whole number, {least} or more, not {value!r}.")
    if int(number) > most:
        raise InputError(f"{where} can be {most:,} at most, not {int(number):,}. Lower it.")
    return int(number)


def check_bool(value: object, where: str) -> bool:
    if type(value).__name__ != "bool":  # NumPy's has that name too.
        raise InputError(f"{where} must be true or false, not {value!r}.")
    return bool(value)


class InputWarning(UserWarning):
    """Something in the user's input was read one way where another was possible, or left out."""


def notify(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)
