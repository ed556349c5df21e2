"""What a model is given to learn from, and how a model is declared."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, Flag, auto

from emulant.arrays import Array, Rng
from emulant.emulators.gp.additive import Measure
from emulant.emulators.gp.spec import Estimation, Tuning
from emulant.emulators.output import Fit
from emulant.emulators.transforms import Transform
from emulant.problem.dataset import Dataset


class Search(Flag):
    """What the automatic model may choose, of those things that the options leave open."""

    NOTHING = 0
    TRANSFORM = auto()
    TREND = auto()
    KERNEL = auto()
    COSTLY_KERNEL = auto()
    WARPING = auto()
    RIDGES = auto()
    ACTIVE_INPUTS = auto()
    VARYING_NOISE = auto()
    NUGGET = auto()
    SCATTER = auto()  # whether a noisy output is fitted by its first two moments


class CrossValidate(Enum):
    NEVER = auto()  # for a fit that only steers a search, and is soon replaced
    IF_AUTOMATIC = auto()
    ALWAYS = auto()  # Other models are refitted on folds.


@dataclass(frozen=True)
class Effort:
    """How much work a fit is worth. The default is what `emulant.fit` does."""

    search: Search = ~Search.NOTHING
    cross_validate: CrossValidate = CrossValidate.IF_AUTOMATIC
    retune: bool = True  # False keeps the hyperparameters of a warm start
    revise: bool = False  # True searches on from a warm start, where False keeps its form
    beyond: bool = False  # whether it will be asked about ground beyond its runs, as `fit`'s may be
    jumps: bool = False  # whether the treed process is tried, which takes a second or more


@dataclass(frozen=True)
class Hints:
    """What is known of one output besides its runs."""

    enough: float = 0.0  # an error, in natural units, that is not worth improving on
    likely: tuple[int, ...] = ()  # inputs that related outputs depend on
    repeatable: bool = False  # whether repeated runs have shown it to have no noise


NO_HINTS = Hints()


@dataclass(frozen=True)
class Form:
    """What the user has asked of a model, as `Options` describes it. None leaves a choice open."""

    kernel: str | None = None
    trend: str | None = None
    transform: str | None = None
    noise: str | None = None
    method: Estimation | None = None
    order: int | None = None
    measure: Measure | None = None
    tuning: Tuning | None = None


@dataclass(frozen=True)
class Training:
    data: Dataset  # of one output, which varies and has no missing value
    transform: Transform  # as the form asks, and standardising
    form: Form
    effort: Effort
    weights: Array | None  # by point: how much accuracy matters there
    start: Fit | None  # a fit to earlier runs, whose form is to be kept
    rng: Rng
    hints: Hints = NO_HINTS


@dataclass(frozen=True)
class ModelKind:
    """An entry of `models.MODELS`. `fit` raises InputError if the runs do not suffice."""

    fit: Callable[[Training], Fit]
    takes: tuple[str, ...] = ()  # the options that apply, besides `transform`
    max_points: int | None = None  # for a model that holds a points × points factor
    needs: str | None = None  # a module of an extra
    warm_starts: bool = False
    varying_noise: bool = False  # whether it always maps the noise itself
