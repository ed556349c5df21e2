"""What active learning found, and its result as users hold it."""

from enum import Enum, auto

from emulant.arrays import Array
from emulant.codec import stored
from emulant.emulators.emulator import Emulator
from emulant.emulators.multi_output import MultiOutput
from emulant.emulators.validation import Validation
from emulant.learning.settings import Method
from emulant.problem.space import Space
from emulant.study.result import Result


@stored("learning stop")
class Stop(Enum):
    TOLERANCE = auto()
    BUDGET = auto()
    NO_SIMULATOR = auto()
    EXHAUSTED = auto()
    FINISHED = auto()


@stored("Step")
class Step:
    """How things stood before a batch. Arrays are by output, in natural units."""

    runs: int
    error: Array  # the estimated root mean square error of the mean, over the space
    limit: Array  # on that; 0 if there is no tolerance
    noise: Array  # an sd
    sd: Array  # of the mean output over the space
    met: bool
    only_noise: tuple[int, ...] = ()  # the outputs that the tolerance leaves out


@stored("Learnt")
class Learnt:
    space: Space
    placed: Array
    steps: tuple[Step, ...]  # The last is of `emulator`.
    stop: Stop
    emulator: MultiOutput
    validation: Validation
    method: Method
    budget: int
    initial: int
    batch: int

    @property
    def error(self) -> dict[str, float]:
        return dict(zip(self.emulator.data.names, self.steps[-1].error.tolist(), strict=True))


class Emulation(Result[Learnt]):
    """An emulator, and the runs that were chosen for it.

    Attributes
    ----------
    emulator : Emulator
        Fitted to all the runs.
    error : dict
        For each output, that emulator's estimated root mean square error over the space.
    stopped : str
        Why no more runs were made.
    runs : pandas.DataFrame
        Every run in the study, as in runs.csv.
    summary : dict
        As in summary.json. Printing the result gives its "answer".

    References
    ----------
    .. [1] Ellis et al., Active learning for efficiently training emulators of computationally
       expensive mathematical models.

    Examples
    --------
    >>> found = emulant.emulate(lambda p: {"y": np.sin(p["a"])}, {"a": [0, 3]}, budget=10, batch=5)
    >>> found.error["y"] < 0.01, found.stopped
    (True, "this job's budget of 10 runs is spent")
    """

    def _expose(self, found: Learnt) -> None:
        self.emulator = Emulator(found.emulator)
        self.error = found.error
