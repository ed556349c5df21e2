"""What is reported of a fitted emulator."""

from typing import Any

from emulant import __version__
from emulant.emulators.emulator import Emulator
from emulant.emulators.validation import Validation
from emulant.errors import listing
from emulant.jobs.result import Result, rounded


class FitResult(Result):
    _job = "fit"

    def __init__(self, emulator: Emulator, validation: Validation, seed: int) -> None:
        super().__init__((), seed)
        self._emulator, self._validation = emulator, validation

    def _findings(self) -> dict[str, Any]:
        emulator, validation = self._emulator, self._validation
        methods = (
            f"Emulators were fitted to {len(emulator._y):,} runs in Emulant {__version__}, with "
            "seed "
            f"{self._seed} and model {emulator._options.model!r}, and validated by "
            f"{validation.method} "
            "(Bastos and O'Hagan 2009). The table of emulators gives each one's form."
        )
        answer = [*verdicts(validation), "Next: predict at new points with `emulant predict`."]
        return {"runs": len(emulator._y), "answer": answer, "methods": methods} | emulator_findings(
            emulator, validation
        )

    def _details(self) -> dict[str, Any]:
        return {"diagnostics": diagnostics(self._validation)}


def verdicts(validation: Validation) -> list[str]:
    table = validation.table
    r2 = table["r2"].dropna()
    sound = table["verdict"].isin(["valid", "under-confident"])
    lines = [
        f"The error bars of {sound.sum()} of {len(table)} outputs can be believed, by "
        f"{validation.method}. "
        + (
            f"R² is {r2.median():.4g} at the median, and {r2.min():.4g} at worst."
            if len(r2)
            else "No output varied."
        )
    ]
    groups = table[~sound].groupby("verdict")["output"]
    return lines + [
        f"{verdict.capitalize()}: {listing(names)}. More runs may help."
        for verdict, names in groups
    ]


def emulator_findings(emulator: Emulator, validation: Validation) -> dict[str, Any]:
    return {
        "inputs": emulator.inputs,
        "emulators": emulator.summary,
        "validation": validation.table,
    }


def diagnostics(validation: Validation) -> list[dict[str, Any]]:
    rows = []
    for name, verdict in zip(validation.table["output"], validation.table["verdict"], strict=True):
        errors = validation.errors[validation.errors["output"] == name]
        shown = errors.iloc[:: -(-len(errors) // 200)]
        values = {
            "predicted": rounded(shown["predicted"].to_numpy()),
            "errors": rounded(shown["standardised"].to_numpy()),
        }
        rows.append({"name": name, "verdict": verdict} | values)
    return rows
