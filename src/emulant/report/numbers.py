"""Numbers as a modeller would write them."""

import math


def amount(value: float, digits: int = 3) -> str:
    """Whole and with commas from a hundred up, and otherwise to so many significant digits."""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:.{digits}g}"


def with_error(value: float, se: float) -> str:
    """Such as 836 ± 12. The value has three digits or so, and the error at least one."""
    if not 0 < se < math.inf:
        return amount(value)
    if not 1e-3 <= max(abs(value), se) < 1e15:
        return f"{value:.3g} ± {se:.1g}"
    if se >= 1000:
        value, se = (round(each, 1 - math.floor(math.log10(se))) for each in (value, se))
    usual = max(2 - math.floor(math.log10(max(abs(value), se))), 0)
    places = min(max(usual, -math.floor(math.log10(se))), usual + 2)
    return f"{value:,.{places}f} ± {max(se, 10**-places):,.{places}f}"


def unit_of(effect: str) -> str:
    """One unit of an output: QALY for qalys, death averted for deaths_averted."""
    words = [_UNITS.get(word.lower().removesuffix("s"), "") for word in effect.split("_")]
    return " ".join(words) if all(words) else f"unit of {effect}"


def output_name(name: str) -> str:
    """As it is written in prose: QALYs for qalys."""
    unit = unit_of(name)
    return f"{unit}s" if unit.isupper() and name.lower() == f"{unit.lower()}s" else name


def is_harm(effect: str) -> bool:
    """Whether it sounds like a thing of which less is better."""
    words = {word.lower().removesuffix("s") for word in effect.split("_")}
    return bool(words & set(_HARMS)) and not words & set(_SPARED)


_HARMS = ("daly", "yll", "death", "case", "infection", "admission")
_SPARED = ("averted", "avoided", "prevented", "gained", "saved")
_UNITS = {word: word for word in (*_HARMS, *_SPARED, "life", "year")}
_UNITS |= {"qaly": "QALY", "daly": "DALY", "yll": "YLL", "ly": "life year"}
