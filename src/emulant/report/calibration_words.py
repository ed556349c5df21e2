"""A calibration in plain words: did it fit, how far to trust that, and what to do next."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from emulant import __version__
from emulant.calibration import constants
from emulant.calibration.emptiness import Doubt, Emptiness
from emulant.calibration.findings import Match
from emulant.calibration.joint_cut import JointCut
from emulant.calibration.marginals import failing_box, marginals
from emulant.calibration.stage import Wave
from emulant.calibration.stopping import Stop
from emulant.errors import listing
from emulant.problem.runs import Run
from emulant.report import posterior_words
from emulant.study.result import failure_note

_STOPS = {
    Stop.EMPTY: "the region is empty",
    Stop.WAVES_DONE: "the waves asked for are done",
    Stop.MAX_WAVES: f"the limit of {constants.MAX_WAVES} waves was reached; set waves to go on",
    Stop.ACCURATE: (
        "the emulators' uncertainty is small beside the targets', so more waves would not help"
    ),
    Stop.BUDGET: "the budget is spent",
    Stop.USUAL_BUDGET: "the usual runs for a stochastic simulator are spent; set budget to go on",
    Stop.POSTERIOR_SETTLED: "the posterior has settled",
    Stop.STALLED: "the region has stopped shrinking",
    Stop.SETTLED: "it had already ended by itself; set waves to go on",
    Stop.EXHAUSTED: "every point left in the region has been run",
    Stop.NO_SIMULATOR: "there is no simulator to make more runs",
}
_DOUBTS = {
    None: "the emulators rule out the whole box, and went on doing so after runs at the nearest "
    "misses and far from all others; a peak narrower than the gaps between runs would not be seen",
    Doubt.UNCHECKED: "no wave of runs has yet tried the nearest misses; run two more",
    Doubt.NOT_ELSEWHERE: "few runs have looked away from the nearest misses; run one more wave",
    Doubt.NEAR_MISS: "the nearest misses are so close that a small region may have been overlooked",
    Doubt.RUNS_MATCH: "some runs do match, though single runs may do so by luck",
    Doubt.NEVER_VARIED: "{flat} never varied, and may yet do so in a corner that no run has seen",
    Doubt.RUNS_FAIL: "nothing is known of the area where runs fail",
}


def stopped(found: Match) -> str:
    return _STOPS[found.stop]


def verdict(empty: Emptiness) -> tuple[str, str]:
    """On an empty region, with its reason."""
    reason = _DOUBTS[empty.doubt].format(flat=listing(empty.flat))
    return "none found" if empty.doubt else "ruled out by the emulators", reason


def describe_wave(wave: Wave) -> str:
    text = "nothing is left, so the nearest misses are next."
    if wave.volume:
        left = f"{_share(wave.volume)} of the box is left"
        text = f"{left}; about {wave.expected_yield:.0%} of that should match."
    for what, columns in (("Widened", wave.widened), ("Held back", wave.held_back)):
        names = (
            columns if len(columns) < 12 else dict.fromkeys(n.partition("[")[0] for n in columns)
        )
        text += f" {what}: {listing(names, 4)}." if names else ""
    return f"Wave {wave.number}: {text}" if wave.number else f"Earlier runs: {text}"


def failing_area(found: Match) -> str | None:
    if found.last.region.failure is None:
        return None
    failing, terms = found.data.share(found.data.failed) > 0.5, []
    thresholds, inside = failing_box(found.data.x, failing)
    for axis, side, edge in thresholds:
        parameter = found.problem.space.varying[axis]
        value = parameter.natural(np.array([edge]))[0]
        shown = repr(str(value)) if parameter.categorical else f"{value:.3g}"
        terms.append(f"{parameter.name} {'≥' if side > 0 else '≤'} {shown}")
    there = f"{np.sum(failing & inside)} of {inside.sum()} points there"
    elsewhere = f"{np.sum(failing & ~inside)} of {np.sum(~inside)} elsewhere"
    return f"{' and '.join(terms)} ({there}, {elsewhere})"


def answer(found: Match, runs: Sequence[Run]) -> list[str]:
    empty, area = found.inference.emptiness, failing_area(found)
    outside = np.sum(~found.data.allowed)
    lines = _empty(empty, found) if empty else _fit(found)
    if empty and found.checked:
        lines.append("The misses are small enough to be chance, so a posterior is still given.")
        lines += posterior_words.checks(found)
    if found.two_modes:
        lines.append(
            f"Runs fall in two modes (seen in {listing(found.two_modes, 3)}). Each point is "
            "judged by its runs in the data's mode, and weighted by the chance of that mode."
        )
    if outside:
        fact = f"{outside:,} points lie outside the ranges or constraints."
        lines.append(f"{fact} They train the emulators, and do not count as matches.")
    where = f" They fail mostly where {area}, and no more are proposed there." if area else ""
    return [*lines, *failure_note(runs, where), f"Next: {_next_step(found)}."]


def _share(volume: float) -> str:
    return f"{100 * volume:.3g}%" if volume >= 1e-4 else f"{volume:.1e}"


def _best_fit_misses(found: Match) -> bool:
    joint = isinstance(found.last.region.cut, JointCut) and not found.problem.own
    return joint and not found.matching.any() and found.inference.wrongly_cut > 0.95


def _fit(found: Match) -> list[str]:
    wave, inferred = found.last.wave, found.inference
    error = wave.volume_error / wave.volume
    region = f"{_share(wave.volume)} of the parameter box (± {error:.0%} of that)"
    if found.last.search.sparse:
        region = "too thin to measure"
    first = f"No run matches every target yet, but {region} has not been ruled out."
    if found.checked and found.checked.misfits:
        first = f"{_share(wave.volume)} of the parameter box is not ruled out, but the fit is poor."
    elif _best_fit_misses(found):
        first = f"No run matches, and the best fit is ruled out. Elsewhere {region} is not yet."
    elif found.matching.any():
        share = f"{found.matching.sum():,} of the {len(found.data):,} points run"
        first = f"The model fits: {share} match every target. The region that may fit is {region}."
    expected = f"The emulators expect {wave.expected_yield:.0%} of the region to match"
    second = f"{expected}; no confirming batch has checked that."
    if found.problem.own:  # With no limits to meet, the emulators expect nothing.
        second = "No confirming batch has checked the region."
    if found.confirmed_yield is not None:
        batch = f"{found.confirming.sum()} confirming points drawn from the region"
        second = f"Of {batch}, {found.confirmed_yield:.0%} matched."
    lost = f"about {inferred.wrongly_cut:.1%}" if inferred.wrongly_cut >= 0.001 else "under 0.1%"
    if not isinstance(found.last.region.cut, JointCut):
        second += (
            f" The emulators' own error bars put {lost} of true matches outside it. That counts"
            " only what they can see: more may be lost where they are wrong or no run has been."
        )
    elif inferred.posterior:
        second += f" {lost.capitalize()} of the posterior lies outside it."
    if not wave.mixed:
        second += (
            " The sampler failed its own test of mixing, so the volume and the draws are rough."
        )
    parameters = (
        marginals(found.problem.inferred, inferred.posterior.points) if inferred.posterior else []
    )
    idle = [each.name for each in parameters if not each.informed]
    pressed = [f"{each.name} ({each.presses})" for each in parameters if each.presses]
    notes = _about(
        (
            "The runs show too little of {} to emulate, so those targets cut nothing yet.",
            wave.held_back,
        ),
        ("The data say little about {}.", idle),
        ("The fit presses on the bound of {}; a wider range may hold more.", pressed),
    )
    ended = f"It stopped because {stopped(found)}."
    return [first, second, *posterior_words.checks(found), *notes, ended]


def _empty(empty: Emptiness, found: Match) -> list[str]:
    (word, reason), runs = verdict(empty), f"{len(found.data.run):,} runs"
    bounds = [f"{name} ({side})" for name, side in empty.pressing.items()]
    needs = [f"{sd:g} for {name}" for name, sd in empty.discrepancy.items()]
    culprits, suspects = (
        [" or ".join(n[:4])] if n else [] for n in (empty.culprits, empty.suspects)
    )
    return [
        f"No parameter set that fits was found in {runs}. The region is empty ({word}): {reason}. "
        f"The least implausibility is {empty.nearest_run:.1f} for a run, and "
        f"{empty.least_implausibility:.1f} by the emulators.",
        *_about(
            (
                "No run met these, and the emulators rule them out even alone: {}.",
                empty.unreachable,
            ),
            ("No run met these together, and the emulators rule that out: {}.", empty.conflict),
            ("The rest can be met without {}: a run has done it.", culprits),
            ("Without {} the rest are not ruled out, but no run has met them.", suspects),
            ("The nearest misses press on the bound of {}.", bounds),
            ("The nearest run would match with a discrepancy of {}.", needs),
        ),
    ]


def _about(*sentences: tuple[str, Sequence[str]]) -> list[str]:
    """Each sentence that has any names to be about."""
    return [text.format(listing(names)) for text, names in sentences if names]


def _next_step(found: Match) -> str:
    wave, confirmed = found.last.wave, found.confirmed_yield
    empty = found.inference.emptiness
    if empty and empty.doubt in (Doubt.UNCHECKED, Doubt.NOT_ELSEWHERE):
        return "add waves, to look further; if it stays empty, check the ranges and targets named"
    if not wave.volume:
        return "widen the ranges that press, check the targets named, or state a discrepancy"
    if (found.checked and found.checked.misfits) or _best_fit_misses(found):
        return "compare the data with the bands in the report; mend the model or its errors"
    check = found.checked.self_check if found.checked else None
    sound = (wave.expected_yield if confirmed is None else confirmed) >= 0.75
    if isinstance(found.last.region.cut, JointCut):
        sound = bool(check and found.checked and not found.checked.rough)
    if sound and found.checked and not (check and not check.passed):
        return "use the posterior for inference, or carry it to a decision with `emulant project`"
    if found.stop is Stop.STALLED:
        return "work from matches.csv, or narrow the ranges round the best runs and add a wave"
    if found.stop is Stop.NO_SIMULATOR:
        return "run the proposed points (next.csv), and add their results with --runs"
    if found.stop in (Stop.BUDGET, Stop.USUAL_BUDGET):
        return "raise the budget, to sharpen the answer; every run is reused"
    return f"ask for {wave.number + 1} waves or more, to tighten the region; every run is reused"


def _loosened(found: Match) -> str:
    """The devices that this study's cuts were subject to, beyond the power."""
    region, devices = found.last.region, []
    cut, joint = region.cut, isinstance(region.cut, JointCut)
    if joint:
        devices.append("The cut was widened until it kept 99% of held-out runs, taken as the data.")
    if not (cut.emulator.networked or (joint and cut.stochastic.any())):  # There it may be luck.
        devices.append("A cut was widened if it would rule out a run that matched.")
    if any(output.reach for output in cut.means.values()):
        devices.append("Error bars were widened beyond the range of the runs.")
    if region.guards:
        devices.append(f"Earlier cuts applied at {constants.GUARD_FACTOR:g} times the limits.")
    return "".join(f"{each} " for each in devices)


def methods(found: Match) -> str:
    problem, rule = found.problem, found.problem.rule
    limits = zip(("largest", "second largest", "third largest"), rule.limits, strict=True)
    tests = [f"its {n} implausibility exceeded {most:g}" for n, most in limits if most < math.inf]
    if rule.joint < math.inf:
        tests.append(f"its joint implausibility exceeded {rule.joint:.1f}")
    discrepant, waves = np.sum(found.last.region.cut.errors.discrepancy > 0), found.last.wave.number
    models = Counter(t.model.name for t in problem.targets.each for _ in t.output.columns)
    emulator = "a Gaussian process whose form was chosen by cross-validation"
    if problem.options.model != "auto":
        emulator = f"the model {problem.options.model!r}"
    emulated = (
        f"every output was emulated by {emulator}, and its variance was widened to match its "
        "cross-validated errors"
    )
    if isinstance(found.last.region.cut, JointCut):
        emulated = (
            "the outputs' principal components were emulated by Gaussian processes with one "
            "kernel, whose variances were widened to match their cross-validated errors"
        )
    if found.last.region.cut.emulator.networked:
        emulated = (
            "the outputs were emulated by an ensemble of neural networks, whose variances were set "
            "by their errors at held-out, replicated points"
        )
    if problem.own:
        return posterior_words.own_methods(found, emulated)
    return (
        f"Parameters were calibrated to {len(problem.targets)} targets "
        f"({listing(f'{count} {name}' for name, count in models.items())}) by history matching "
        f"(Andrianakis et al. 2015) in Emulant {__version__}, with seed {problem.seed}, in "
        f"{max(waves, 1)} wave{'s' if waves > 1 else ''} and {len(found.data.run):,} runs "
        f"at {len(found.data):,} points. In each wave {emulated}. "
        "Implausibility allowed for observation error, model discrepancy "
        f"({f'stated for {discrepant} targets' if discrepant else 'none was stated'}) and emulator "
        f"uncertainty, the last added with a power of {rule.exponent:g}; the data were taken as "
        f"{'one realisation' if problem.realisation else 'the mean'} of the simulator. "
        f"A point was ruled out if {' or '.join(tests)}. "
        f"{_loosened(found)}"
        "The region was sampled, and its volume estimated, by sequential Monte Carlo."
    ) + posterior_words.methods(found)
