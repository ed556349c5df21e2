"""What a job is: typed settings, a strategy, typed findings, and how those are reported."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

from emulant.errors import listing, notify
from emulant.problem.runs import Inputs, Run, Strategy
from emulant.problem.space import Space
from emulant.problem.targets import Targets
from emulant.problem.vectors import Vectors
from emulant.settings import Settings
from emulant.study.context import Context
from emulant.study.result import Report, Result

S = TypeVar("S", bound=Settings)
F = TypeVar("F")
R = TypeVar("R", bound=Result[Any])


@dataclass(frozen=True)
class Study:
    """The question, without the means of running it."""

    space: Space
    targets: Targets
    seed: int
    replicates: int | None  # None leaves them to the job
    seeded: bool  # whether the simulator takes a seed, and so may be stochastic


@dataclass(frozen=True)
class Plan(Generic[F]):
    """A job's settings, checked against a study. Its strategy returns the findings."""

    strategy: Callable[[Sequence[Run], Context], Strategy[F]]
    required: Sequence[str] = ()  # the outputs that the simulator must give
    definition: Mapping[str, object] = field(default_factory=dict)  # for the record to note
    depends_on: object = None  # what it read from elsewhere, such as a table of candidates
    reusable: bool = True  # False if that cannot be told, as of a function of the user's
    forecast: tuple[int, int] | None = None  # the fewest runs that are likely, and the most
    methods: tuple[str, str] | None = None  # for a deterministic simulator, and a stochastic one


@dataclass(frozen=True)
class Further:
    """What a job gives the simulator beyond the parameters. It may want further outputs too."""

    typical: Inputs = field(default_factory=dict)  # a value of each input
    vectors: Vectors = field(default_factory=dict)


@dataclass(frozen=True)
class Job(Generic[S, F, R]):
    """The findings must be `codec.stored`. `result` makes the user's object from them."""

    name: str
    settings: type[S]
    plan: Callable[[Study, S], Plan[F]]
    report: Report[F]
    result: Callable[[str, Report[F], F, Sequence[Run], int], R]
    targets: Callable[[object, S], Targets] | None = None  # how it reads them, if it does
    also_asks: str | None = None  # another name under which its runs are recorded
    further: Callable[[S], Further] | None = None
    in_box: bool = False  # whether it works within the ranges, and not by the prior

    def plan_for(self, study: Study, settings: S) -> Plan[F]:
        return self.plan(boxed(study, self.name) if self.in_box else study, settings)


def boxed(study: Study, job: str) -> Study:
    """For a job that needs a box. It says what it has taken from the prior, and what it cannot."""
    within = within_box(study, job)
    mention_ties(study.space, job)
    return within


def within_box(study: Study, job: str) -> Study:
    """The same for a job that follows the prior within that box."""
    space = study.space
    if taken := space.box_taken:
        notify(f"{job} needs ranges, and takes {taken}. To choose them, give low and high.")
    return replace(study, space=space.boxed())


def mention_ties(space: Space, job: str) -> None:
    if tied := space.prior.dependent:
        fact = f"does not honour how the prior ties {listing(tied, 5)} to others"
        notify(f"{job} moves each parameter over its own range, and {fact}.")
