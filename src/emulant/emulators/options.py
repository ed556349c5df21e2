"""What kind of emulator is wanted, checked."""

from dataclasses import dataclass

from emulant.codec import stored
from emulant.emulators.gp.kernels import KERNELS
from emulant.emulators.gp.spec import NOISES, VARYING_NOISE
from emulant.emulators.gp.trend import DEGREES
from emulant.emulators.transforms import TRANSFORMS
from emulant.emulators.trees import extra
from emulant.errors import InputError, check_choice, check_int

_PROCESS = ("kernel", "trend", "noise", "method")
_TAKES = {
    "auto": ("kernel", "trend", "noise"),
    "gp": _PROCESS,
    "hetgp": _PROCESS,
    "additive": ("noise", "method", "order", "measure", "tuning"),
    "treed": (),
    "bart": (),
    "boosted": (),
}
_CHOICES = {
    "kernel": KERNELS,
    "trend": tuple(DEGREES),
    "transform": tuple(TRANSFORMS),
    "noise": NOISES,
    "method": ("map", "ml", "hmc"),
    "measure": ("uniform", "normal"),
    "tuning": ("joint", "two_stage"),
}
MAX_FACTOR_BYTES = 8e9


@stored("Options")
@dataclass(frozen=True)
class Options:
    """None leaves a choice to the model: "auto" makes it from the runs; others have defaults."""

    model: str = "auto"
    kernel: str | None = None
    trend: str | None = None
    transform: str | None = None
    noise: str | None = None
    method: str | None = None
    order: int | None = None
    measure: str | None = None
    tuning: str | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice(self.model, _TAKES, "model")
        check_int(self.seed, "seed")
        for name in (*_CHOICES, "order"):
            if (value := getattr(self, name)) is None:
                continue
            if name != "transform" and name not in _TAKES[self.model]:
                takers = " or ".join(
                    repr(model) for model, takes in _TAKES.items() if name in takes
                )
                raise InputError(f"{name} does not apply to model {self.model!r}. Use {takers}.")
            check_int(value, name, 1) if name == "order" else check_choice(
                value, _CHOICES[name], name
            )
        if self.model == "hetgp" and self.noise is not None:
            check_choice(self.noise, VARYING_NOISE, "The noise of model 'hetgp'")

    def check_installed(self) -> None:
        if library := {"bart": "stochtree", "boosted": "sklearn.ensemble"}.get(self.model):
            extra(library)

    def check_size(self, points: int, outputs: int) -> None:
        """Refuse at once what would take hours or exhaust memory."""
        if self.model in ("bart", "boosted"):
            return
        most = {"additive": 2_000, "treed": 1_000}.get(self.model, 10_000)
        most = min(most, 500) if self.method == "hmc" else most
        most = min(most, int((MAX_FACTOR_BYTES / 8 / outputs) ** 0.5))
        if points > most:
            raise InputError(
                f"There are {points:,} distinct points, and this model takes {most:,} with "
                f"{outputs} "
                f"output{'s' * (outputs > 1)}. Use fewer runs or outputs, or model='boosted'."
            )
