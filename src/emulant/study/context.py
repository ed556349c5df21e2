"""What a strategy may know beyond its study and the runs. Only so does one job meet another."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from emulant.arrays import Array
from emulant.codec import digest
from emulant.errors import InputError
from emulant.problem.runs import CALIBRATE, PROJECT, Run
from emulant.problem.space import Space, parse_space
from emulant.settings import Settings
from emulant.study import upgrade
from emulant.study.analyses import Analyses, Definition, same_question, without_new_constants
from emulant.study.exports import plain
from emulant.study.loop import Progress
from emulant.study.record import JobEntry, Record


@dataclass(frozen=True)
class Measurement:
    series: str
    sources: Sequence[str]  # the simulator's values that add up to it
    value: float
    sd: float  # of its error


class Calibrated(Protocol):
    """What other jobs may know of a calibration. Arrays are points in the unit cube."""

    @property
    def space(self) -> Space: ...

    @property
    def uniform(self) -> Array:
        """Points that fill the region; none if it is empty."""

    @property
    def posterior_table(self) -> pd.DataFrame: ...

    @property
    def observed(self) -> Mapping[str, float]:
        """The data, by the names of the outputs that they are values of."""

    @property
    def measurements(self) -> Sequence[Measurement]:
        """The data in order of time, if they are one run of a stochastic simulator; else none."""

    @property
    def doubtful(self) -> bool:
        """Whether the posterior is not verified, or fits the data poorly."""

    def posterior_error(self) -> float:
        """How far the emulator's errors shift the posterior along any axis, in its sds."""

    def further_posterior(self, count: int) -> pd.DataFrame:
        """At least so many draws beyond the table's, if more can be had; the first never change."""

    def plausible(self, unit: Array) -> Array: ...


@dataclass(frozen=True)
class Region:
    """A calibration's, in the unit cube of a job whose box may be narrower."""

    found: Calibrated
    space: Space

    @functools.cached_property
    def uniform(self) -> Array:
        unit = _moved(self.found.uniform, self.found.space, self.space)
        return unit[np.all((unit >= 0) & (unit <= 1), axis=1)]

    def plausible(self, unit: Array) -> Array:
        return self.found.plausible(_moved(unit, self.space, self.found.space))


def _moved(unit: Array, source: Space, target: Space) -> Array:
    same = all(a.ends() == b.ends() for a, b in zip(source.varying, target.varying, strict=True))
    return unit if same else target.unit(source.table(unit))


@dataclass(frozen=True)
class Context:
    record: Record
    job: str
    can_run: bool
    progress: Progress
    findings: Callable[[JobEntry], Any]  # of a finished job
    replay: Callable[[JobEntry, Definition], Any]  # the same, made again for another definition
    version: Definition | None = None  # the study's definition, if that is not the latest

    @property
    def analyses(self) -> Analyses:
        return Analyses(self.record, self.job)

    @property
    def last_finished(self) -> JobEntry | None:
        return self.record.jobs.get(self.job)

    @property
    def definition(self) -> Definition:
        return self.version or self.record.definitions[-1]

    def is_current(self, made: Run | JobEntry) -> bool:
        """Whether the parameters, targets and calibration rule are as when this was made.

        The user has vouched for the runs of a study that has gained fixed parameters.
        """
        then = self.record.definitions[made.definition - 1]
        return same_question(then, without_new_constants(self.definition, then))

    def is_inherited(self, settings: Settings) -> bool:
        """Whether an earlier release finished this very job, whose runs must then suffice."""
        before = self.last_finished
        if not (before and before.inherited and before.can_run and self.is_current(before)):
            return False
        then = {"method": "auto", **(before.settings or {})}
        keys = ["method", "budget", "waves", "points", "confirm"]
        if "budget" not in then:  # Format 1 kept no settings, and these are all that its runs show.
            keys = ["method", "budget", "waves"] if then.get("waves") else ["method", "budget"]
        return all(then.get(key) == getattr(settings, key) for key in keys)

    def has_finished(self, settings: Settings) -> bool:
        """Whether this very job has been finished, by any release's rule."""
        before = self.last_finished
        if not (before and before.can_run and self.is_current(before)):
            return False
        if before.settings is None:  # Format 1 kept none. A spent budget shows in the runs.
            return any("the tolerance was met" in line for line in before.answer)
        now = plain({name: getattr(settings, name) for name in settings.declared()})
        return before.settings == now

    def agrees(self, made: Run, *keys: str) -> bool:
        """Whether these parts of the study are as they were when a run was proposed."""
        then = self.record.definitions[made.definition - 1]
        return all(then.get(key) == self.definition.get(key) for key in keys)

    def region(self, with_new_targets: bool) -> Region | None:
        """The study's calibration, analysed again if the study has changed since."""
        entry = self.record.jobs.get(CALIBRATE) or upgrade.implied_calibration(self.record)
        if entry is None:
            return None
        then, now = self.record.definitions[entry.definition - 1], self.record.definitions[-1]
        if not with_new_targets:
            now = {**now, "targets": then.get("targets")}
        box = parse_space(now["parameters"]).boxed()
        if same_question(then, now):
            return Region(self.findings(entry), box)
        return Region(self.replay(replace(entry, can_run=False), now), box)

    def posterior(self, count: int) -> pd.DataFrame | None:
        """At least so many draws of the study's finished calibration, if it has one."""
        entry = self.record.jobs.get(CALIBRATE)
        if entry is None:
            return None
        if not self.is_current(entry):
            saved = self.record.path and self.record.path.with_name("posterior.csv")
            raise InputError(
                f"The study has changed since {saved} was drawn. Calibrate again, which reuses the "
                'runs; or set posterior to that file, or to "prior".'
            )
        key = upgrade.posterior_key(self.record, entry)
        found: Calibrated = self.findings(entry)
        carried = self.carried_posterior()
        first = found.posterior_table if carried is None else carried
        if first.empty:
            remedy = 'Read its answer; or set posterior = "prior", to leave the data out.'
            raise InputError(
                f"The calibration found nothing that fits, so has no posterior. {remedy}"
            )
        if len(first) >= count:
            return first
        more = self.analyses.remember(
            upgrade.FURTHER,
            digest(entry.key, key, count),
            lambda: found.further_posterior(count - len(first)),
        )
        return pd.concat([first, more], join="inner", ignore_index=True)

    def carried_posterior(self) -> pd.DataFrame | None:
        """An earlier release's draws, if they are kept and still hold."""
        entry = self.record.jobs.get(CALIBRATE)
        key = upgrade.posterior_key(self.record, entry) if entry else ""
        return Analyses(self.record, PROJECT).get(upgrade.POSTERIOR, key)

    def calibration(self) -> Calibrated | None:
        """The study's finished calibration, unless the study has outgrown it."""
        entry = self.record.jobs.get(CALIBRATE)
        return self.findings(entry) if entry and self.is_current(entry) else None
