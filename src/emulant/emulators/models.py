"""Every emulator model, by the name that `model=` takes. A new one is added here."""

from emulant.emulators.automatic import fit_automatic
from emulant.emulators.plain import fit_additive_gp, fit_gp, fit_hetgp
from emulant.emulators.training import ModelKind
from emulant.emulators.treed.sampler import fit_treed
from emulant.emulators.trees import fit_bart, fit_boosted

_PROCESS = ("kernel", "trend", "noise", "method")
MODELS = {
    "auto": ModelKind(fit_automatic, ("kernel", "trend", "noise"), 10_000, warm_starts=True),
    "gp": ModelKind(fit_gp, _PROCESS, 10_000),
    "hetgp": ModelKind(fit_hetgp, _PROCESS, 10_000, varying_noise=True),
    "additive": ModelKind(fit_additive_gp, (*_PROCESS[2:], "order", "measure", "tuning"), 2_000),
    "treed": ModelKind(fit_treed, max_points=1_000),
    "bart": ModelKind(fit_bart, needs="stochtree"),
    "boosted": ModelKind(fit_boosted, needs="sklearn.ensemble"),
}
