"""Lining up a simulator's series with the targets, by their own times and labels."""

import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from emulant.errors import InputError
from emulant.problem import times
from emulant.problem.targets import Targets
from emulant.problem.times import Time


class BadResultError(Exception):
    """The simulator ran, but what it gave cannot be read."""


@dataclass(frozen=True)
class Expected:
    """What the targets ask of one series."""

    listed: tuple[Time, ...]  # with the gaps
    needed: tuple[Time, ...]
    summed: bool
    start: str | None
    clock: times.Clock

    def of_vector(self, name: str, count: int) -> Sequence[Time]:
        """The times of values that came with none. Only an exact fit in length is trusted."""
        if self.start:
            return [times.day_after(self.start, day) for day in range(count)]
        listed = self.needed if self.summed else self.listed
        first = min(listed)
        last = max(listed)
        if count == len(listed) or count == len(self.needed):
            return listed if count == len(listed) else self.needed
        fills_gaps = count == times.position(last) - times.position(first) + 1
        if fills_gaps and not times.period_of(first):
            return times.steps_of(first, count, starts=True)
        raise BadResultError(
            f"Output {name!r} has {count} values and its target has {len(listed)} times. "
            'Return one value for each, or return their times too, under "time" or "date".'
        )

    def relabelled(self, name: str, own: Sequence[Time]) -> Sequence[Time]:
        """The simulator's own times, in the targets' terms where that needs no guess."""
        dated = bool(own) and isinstance(own[0], str)
        if self.start and dated and times.position(self.start) > min(map(times.position, own)):
            raise BadResultError(
                f"Output {name!r} has dates of its own from before its target's start, "
                f"{self.start}, which would have no effect. To skip a warm-up, put fit = [first, "
                "last] in the place of start."
            )
        if self.start and not dated:
            days = map(times.Clock(unit="day").settled, own)
            own = [times.day_after(self.start, float(day)) for day in days]
        try:
            own = self.clock.against(own, self.needed)
        except InputError as error:
            raise BadResultError(f"Output {name!r}: {error}") from None
        if self.summed and any(times.position(time) % 1 for time in own):
            raise BadResultError(
                f"Output {name!r} is to be totalled by whole steps or days, and has finer ones."
            )
        return own


@dataclass(frozen=True)
class Layout:
    series: Mapping[str, Expected] = field(default_factory=dict)
    only: str | None = None  # a series that stands for the simulator's only one, whatever its name
    names: frozenset[str] = frozenset()  # of every target
    needed: frozenset[str] = frozenset()  # the numbers that a run must give; if none, all it gives

    @staticmethod
    def of(targets: Targets) -> "Layout":
        series: dict[str, Expected] = {}
        for target in (*targets.each, *targets.held_out):
            output = target.output
            before = series.get(target.output.name)
            needed = itertools.chain(
                before.needed if before else (), *output.summed or [output.times]
            )
            if output.times:
                ordered = tuple(sorted(set(needed)))
                series[output.name] = Expected(
                    target.listed, ordered, bool(output.summed), target.start, target.clock
                )
        only = next((target.output.name for target in targets.each if target.anonymous), None)
        return Layout(series, only, frozenset(output.name for output in targets.outputs))

    @property
    def wants_dates(self) -> bool:
        return any(
            isinstance(each.needed[0], str) and not each.start for each in self.series.values()
        )

    @property
    def has_units(self) -> bool:
        return any(each.clock.unit for each in self.series.values())

    def needing(self, needed: Iterable[str]) -> "Layout":
        return replace(self, needed=frozenset(needed))

    def counts(self, name: str) -> bool:
        """Whether a run fails if this number is not finite."""
        return not self.needed or name in self.needed or name.rpartition("[")[0] in self.needed

    def needs(self, output: str) -> bool:
        """Whether a needed number would come from this output."""
        return output in self._sources

    @functools.cached_property
    def _sources(self) -> set[str]:
        stems = {name.partition("[")[0] for name in self.needed}
        return {*self.needed, *stems}

    def stratum(self, path: Sequence[object]) -> str:
        """Such as cancers_15_female, with the labels in whichever order a target has them."""
        name = str(path[0])
        labels = path[1:]
        if not labels:
            return name
        orders = itertools.permutations(labels) if len(labels) < 5 else [tuple(labels)]
        names = [times.stratum_name(name, order) for order in orders]
        return next((each for each in names if each in self.names), names[0])
