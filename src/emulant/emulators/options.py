"""What kind of emulator is wanted, checked."""

import sys
from dataclasses import dataclass, fields

from emulant.codec import stored
from emulant.emulators.gp.additive import Measure
from emulant.emulators.gp.kernels import KERNELS
from emulant.emulators.gp.spec import ADDITIVE, NOISES, VARYING_NOISE, Estimation, Tuning
from emulant.emulators.gp.trend import DEGREES
from emulant.emulators.models import MODELS
from emulant.emulators.training import Form, ModelKind
from emulant.emulators.transforms import LINKS
from emulant.emulators.trees import library
from emulant.errors import InputError, check_choice, counted
from emulant.settings import Settings, at_least, member_of, one_of, setting

_MAX_FACTOR_BYTES = 8e9
_MAX_HMC_POINTS = 500


@dataclass(frozen=True, kw_only=True)
class ModelSettings(Settings):
    """The settings of any job that fits emulators.

    Attributes
    ----------
    model : str, default "auto"
        The emulator: auto, gp, hetgp, additive, treed, bart or boosted. "auto" chooses a Gaussian
        process's form by cross-validation, and corrects its error bars.
    kernel : str, optional
        Such as matern52 or squared_exponential. The others are "matern32", "exponential",
        "power_exponential", "rational_quadratic" and "additive".
    """

    model: str = setting("auto", one_of(MODELS), flag=str)
    kernel: str | None = setting(None, one_of((*KERNELS, ADDITIVE)), flag=str)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_applies("kernel")

    @property
    def kind(self) -> ModelKind:
        return MODELS[self.model]

    def check_installed(self) -> None:
        if self.kind.needs:
            library(self.kind.needs)

    def _check_applies(self, name: str) -> None:
        if getattr(self, name) is not None and name not in self.kind.takes:
            takers = " or ".join(repr(key) for key, kind in MODELS.items() if name in kind.takes)
            raise InputError(f"{name} does not apply to model {self.model!r}. Use {takers}.")


@stored("Options")
@dataclass(frozen=True, kw_only=True)
class Options(ModelSettings):
    """None leaves a choice to the model: "auto" makes it from the runs; others have defaults.

    Attributes
    ----------
    trend : str, optional
        One of constant, linear, quadratic or cubic.
    transform : str, optional
        One of none, log, sqrt or logit. Results are in natural units regardless.
    noise : str, optional
        Such as none, constant or coupled. Those that depend on the inputs are "coupled",
        "kersting", "loglinear", "logquadratic" and "latent".
    method : str, optional
        One of map, ml or hmc. "hmc" averages over the hyperparameters' posterior.
    order : int, optional
        For the additive model, the most inputs in one term. The default is 2.
    measure : str, optional
        For the additive model, the inputs' distribution: uniform or normal.
    tuning : str, optional
        For the additive model: joint or two_stage.
    seed : int, default 0
        For folds and samplers.
    """

    trend: str | None = setting(None, one_of(DEGREES), flag=str)
    transform: str | None = setting(None, one_of(LINKS), flag=str)
    noise: str | None = setting(None, one_of(NOISES), flag=str)
    method: Estimation | None = setting(None, member_of(Estimation), flag=str)
    order: int | None = setting(None, at_least(1), flag=int)
    measure: Measure | None = setting(None, member_of(Measure), flag=str)
    tuning: Tuning | None = setting(None, member_of(Tuning), flag=str)
    seed: int = setting(0, at_least(0), flag=int)
    of_means: bool = False  # emulate the replicates' mean and their variance apart

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("trend", "noise", "method", "order", "measure", "tuning"):
            self._check_applies(name)
        if self.kind.varying_noise and self.noise is not None:
            check_choice(self.noise, VARYING_NOISE, f"The noise of model {self.model!r}")
        if self.kernel == ADDITIVE and DEGREES[self.trend or "constant"]:
            raise InputError("The additive kernel takes only a constant trend. Leave trend out.")

    @property
    def form(self) -> Form:
        return Form(**{each.name: getattr(self, each.name) for each in fields(Form)})

    def most_points(self, outputs: int) -> int:
        """More would take hours, or exhaust memory."""
        most = MODELS[ADDITIVE if self.kernel == ADDITIVE else self.model].max_points
        if most is None:
            return sys.maxsize
        most = min(most, int((_MAX_FACTOR_BYTES / 8 / outputs) ** 0.5))
        return min(most, _MAX_HMC_POINTS) if self.method is Estimation.HMC else most

    def check_size(self, points: int, outputs: int) -> None:
        if points > (most := self.most_points(outputs)):
            takes = f"this model takes {most:,} with {counted(outputs, 'output')}"
            remedy = "Use fewer runs or outputs, or model='boosted'."
            raise InputError(f"There are {points:,} distinct points, and {takes}. {remedy}")
