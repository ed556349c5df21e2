"""A posterior's checks and methods, in plain words."""

from emulant import __version__
from emulant.calibration.findings import Match
from emulant.calibration.laplace import Laplace
from emulant.calibration.predictive import Misfit
from emulant.calibration.synthetic import Synthetic
from emulant.errors import listing

_MIXED = 1.05  # the greatest R-hat of chains that agree


def checks(found: Match) -> list[str]:
    if found.checked is None:
        return ["No posterior could be drawn: the likelihood is zero all round the region."]
    lines, posterior = [_self_check(found)], found.checked.posterior
    if found.checked.misfits:
        places = listing((describe_misfit(found, each) for each in found.checked.misfits), 3)
        fact = f"The data are unlike anything that the fitted model produces: {places}."
        lines.insert(0, f"{fact} The posterior assumes that the model is right, so distrust it.")
    if found.checked.rough:
        fact = "Too few runs are near the posterior for a sure emulator"
        lines.append(f"{fact}, so it is provisional: it may be too wide, or misplaced.")
    if posterior.r_hat > _MIXED:
        fact = f"The sampler's chains disagree (R-hat {posterior.r_hat:.2f})"
        lines.append(f"{fact}, so the posterior's shape is unsure.")
    return lines


def _self_check(found: Match) -> str:
    check = found.checked.self_check if found.checked else None
    if check is None:
        return "The self-check was not made: it needs more runs, and a target that is not a limit."
    trial = f"with {check.runs} held-out runs as data, 95% intervals held"
    held = f"{check.coverage.mean():.0%} of the true values"
    if not check.passed:
        worst = found.problem.inferred.varying[int(check.coverage.argmin())].name
        fact = f"{trial} {held} ({check.coverage.min():.0%} for {worst}), even when widened"
        return f"Self-check failed: {fact}. Distrust the intervals."
    if check.power < 1:
        widened = f"The posterior has been widened {check.power**-0.5:.1f}-fold"
        return f"Self-check: {trial} {check.first_coverage:.0%}. {widened}, and they hold {held}."
    return f"Self-check passed: {trial} {held}."


def describe_misfit(found: Match, misfit: Misfit) -> str:
    first, last = (found.data.names[j] for j in (misfit.first, misfit.last))
    if misfit.rough:
        return f"{first.partition('[')[0]} jumps about too much from one time to the next"
    where = first if first == last else f"{first} to {last}"
    return f"{where} is {abs(misfit.sds):.1f} sds too {'high' if misfit.sds > 0 else 'low'}"


def methods(found: Match) -> str:
    if found.checked is None:
        return ""
    likelihood = "the observation models, with the emulators' variance added"
    if isinstance(found.last.likelihood, Laplace):
        given = "that supplied" if found.problem.own else "the observation models'"
        likelihood = f"{given}, with the emulator's errors integrated out by Laplace's method"
    if isinstance(found.last.likelihood, Synthetic):
        count = len(found.last.likelihood.observed)
        likelihood = f"synthetic (Wood 2010), on {count} linear summaries learnt from the runs"
    check, power = found.checked.self_check, ""
    if check and check.power < 1:
        power = f", raised to the power {check.power:g} so that held-out runs were covered"
    sampler = "The posterior was drawn by sequential Monte Carlo."
    return f" The likelihood was {likelihood}{power}. {sampler}"


def own_methods(found: Match, emulated: str) -> str:
    return (
        f"Parameters were calibrated to a supplied log likelihood in Emulant {__version__}, with "
        f"seed {found.problem.seed}, in {len(found.data.run):,} runs. In each wave {emulated}. The "
        f"region is the bulk of the posterior under half the log likelihood.{methods(found)}"
    )
