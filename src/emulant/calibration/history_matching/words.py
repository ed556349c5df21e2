"""What waves have found, in plain words."""

import math
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from emulant.calibration.estimate import REDUCTIONS, SOURCES, Wave
from emulant.calibration.history_matching import constants, uncertainty
from emulant.calibration.history_matching.confirmation import Confirmation, Share
from emulant.calibration.history_matching.cut import Cut, Trust
from emulant.calibration.history_matching.emptiness import Doubt, Emptiness
from emulant.calibration.history_matching.findings import Findings
from emulant.calibration.history_matching.joint_cut import JointCut
from emulant.calibration.history_matching.stopping import Stop
from emulant.errors import counted, listing

STOPS = {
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


def trust(cut: Cut, j: int) -> str:
    if cut.trust(j) is Trust.WIDENED:
        return f"widened {cut.widening(j):.1f}×"
    return "valid" if cut.trust(j) is Trust.VALID else "held back"


def form(cut: Cut, j: int) -> str:
    fit = cut.emulator.fitted(j)
    if fit is None:
        return "too few runs"
    text = "{kernel}, {trend} trend".format(**fit.chose) if fit.spec else str(fit.chose["model"])
    transform = cut.means[j].transform
    return text if transform.linear else f"{text}, {transform.name} scale"


def facts(found: Findings) -> dict[str, object]:
    inferred = found.inference
    data: dict[str, object] = {"two_modes": found.two_modes}
    if inferred.emptiness:
        word, reason = verdict(inferred.emptiness)
        known = {k: v for k, v in asdict(inferred.emptiness).items() if k not in ("doubt", "flat")}
        return data | {"empty": {"verdict": word, "reason": reason, **known}}
    shares = uncertainty.further_cuts(found.last.region.cut, found.last.terms)
    cuts = [
        {"reduction": reduction, **dict(zip(SOURCES, row, strict=True))}
        for reduction, row in zip(REDUCTIONS, shares, strict=True)
    ]
    if fresh := found.confirmation:
        lost = fresh.lost._asdict() if fresh.lost else None
        data["region"] = {
            "verified": not fresh.doubt,
            "yield": fresh.matching._asdict(),
            "lost": lost,
        }
    return data | {"wrongly_cut": inferred.wrongly_cut, "further_cuts": cuts}


def verdict(empty: Emptiness) -> tuple[str, str]:
    """On an empty region, with its reason."""
    reason = _DOUBTS[empty.doubt].format(flat=listing(empty.flat))
    return "none found" if empty.doubt else "ruled out by the emulators", reason


def describe_wave(wave: Wave, with_region: bool) -> str:
    if wave.volume and not with_region:
        return f"Wave {wave.number}: the likelihood has been learnt afresh."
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


def describe(found: Findings) -> list[str]:
    empty = found.inference.emptiness
    check = found.checked and found.checked.self_check
    lines = _empty(empty, found) if empty else _region(found) * found.problem.shows_region
    if taken := found.space.box_taken:
        lines.append(f"History matching needs a box, and took {taken}.")
    if empty and found.checked:
        lines.append("The misses are small enough to be chance, so a posterior is still given.")
    if check and check.power < 1:
        widened = f"The posterior has been widened {check.power**-0.5:.1f}-fold"
        lines.append(f"{widened}, since held-out runs lay too far from the emulator.")
    if found.two_modes:
        lines.append(
            f"Runs fall in two modes (seen in {listing(found.two_modes, 3)}). Each point is "
            "judged by its runs in the data's mode, and weighted by the chance of that mode."
        )
    return lines


def _share(volume: float) -> str:
    return f"{100 * volume:.3g}%" if volume >= 1e-4 else f"{volume:.1e}"


def _region(found: Findings) -> list[str]:
    wave = found.last.wave
    factor = np.exp(1.96 * wave.volume_error / wave.volume)
    ends = f"{_share(wave.volume / factor)} to {_share(min(wave.volume * factor, 1))}"
    region = f"{_share(wave.volume)} of the parameter box (95% interval {ends})"
    if found.last.search.sparse:
        region = "too thin to measure"
    first = f"The region that is not ruled out is {region}."
    second = _confirmed(found, found.confirmation) if found.confirmation else _expected(found)
    if not wave.mixed:
        second += (
            " The sampler failed its own test of mixing, so the volume and the draws are rough."
        )
    idle = "The runs show too little of {} to emulate, so those targets cut nothing yet."
    return [f"{first} {second}", *_about((idle, wave.held_back))]


def _confirmed(found: Findings, fresh: Confirmation) -> str:
    text = f"{_batch(found)[:-1]} (95% interval {_ends(fresh.matching)})."
    if found.last.region.cut.stochastic.any():
        share = f"{fresh.matching.value:.0%} (95% interval {_ends(fresh.matching)})"
        text = (
            f"{_batch(found)} Allowing for the noise in their runs makes that {share}, or more if"
            " the targets move together."
        )
    if fresh.lost:
        lost = f"{_little(fresh.lost.value)} of true matches outside it"
        text += (
            f" The emulators' errors at those points put {lost} (95% interval {_ends(fresh.lost)});"
            " a piece that no run or search came near would not show in that."
        )
    if fresh.doubt:
        return f"{text} That does not verify the region: {fresh.doubt}."
    return f"{text} That verifies the region."


def _expected(found: Findings) -> str:
    """By the emulators' own account."""
    expected = f"The emulators expect {found.last.wave.expected_yield:.0%} of the region to match"
    text = f"{expected}; no confirming batch has checked that."
    if found.confirmed_yield is not None:
        text = _batch(found)
    lost = _little(found.inference.wrongly_cut)
    if not isinstance(found.last.region.cut, JointCut):
        return (
            f"{text} The emulators' own error bars put {lost} of true matches outside it. That"
            " counts only what they can see: more may be lost where they are wrong or no run has"
            " been."
        )
    return (
        f"{text} {lost.capitalize()} of the posterior lies outside it." if found.checked else text
    )


def _batch(found: Findings) -> str:
    batch = f"{found.runs.confirming.sum()} confirming points drawn from the region"
    return f"Of {batch}, {found.confirmed_yield:.0%} matched."


def _little(share: float) -> str:
    return f"about {share:.1%}" if share >= 0.001 else "under 0.1%"


def _ends(share: Share) -> str:
    return f"{share.low:.0%} to {share.high:.0%}"


def _empty(empty: Emptiness, found: Findings) -> list[str]:
    word, reason = verdict(empty)
    runs = f"{len(found.data.run):,} runs"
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


def remedy(found: Findings) -> str:
    wave = found.last.wave
    empty = found.inference.emptiness
    if empty and empty.doubt in (Doubt.UNCHECKED, Doubt.NOT_ELSEWHERE):
        return "add waves, to look further; if it stays empty, check the ranges and targets named"
    if not wave.volume:
        return "widen the ranges that press, check the targets named, or state a discrepancy"
    if found.stop is Stop.STALLED:
        return "work from matches.csv, or narrow the ranges round the best runs and add a wave"
    if found.stop is Stop.NO_SIMULATOR:
        return "run the proposed points (next.csv), and add their results with --runs"
    if found.stop in (Stop.BUDGET, Stop.USUAL_BUDGET):
        return f"try a budget of {2 * len(found.data.run):,}; every run is reused"
    more = f"{len(found.data.run) // max(wave.number, 1):,} more runs"
    return f"ask for {wave.number + 1} waves, which is about {more}; every run is reused"


def _loosened(found: Findings) -> str:
    """The devices that this study's cuts were subject to, beyond the power."""
    region = found.last.region
    devices = []
    cut = region.cut
    joint = isinstance(region.cut, JointCut)
    if joint:
        devices.append("The cut was widened until it kept 99% of held-out runs, taken as the data.")
    if not (cut.emulator.networked or (joint and cut.stochastic.any())):  # There it may be luck.
        devices.append("A cut was widened if it would rule out a run that matched.")
    if any(output.reach for output in cut.means.values()):
        devices.append("Error bars were widened beyond the range of the runs.")
    if region.guards:
        devices.append(f"Earlier cuts applied at {constants.GUARD_FACTOR:g} times the limits.")
    return "".join(f"{each} " for each in devices)


def methods(found: Findings) -> str:
    problem = found.problem
    rule = found.problem.rule
    limits = zip(("largest", "second largest", "third largest"), rule.limits, strict=True)
    tests = [f"its {n} implausibility exceeded {most:g}" for n, most in limits if most < math.inf]
    if rule.joint < math.inf:
        tests.append(f"its joint implausibility exceeded {rule.joint:.1f}")
    discrepant = np.sum(found.last.region.cut.errors.discrepancy > 0)
    waves = found.last.wave.number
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
    stated = f"stated for {discrepant} targets" if discrepant else "none was stated"
    text = f"In each of {counted(max(waves, 1), 'wave')} {emulated}. "
    if not problem.user_likelihood:
        text += (
            "Implausibility (Andrianakis et al. 2015) allowed for observation error, model "
            f"discrepancy ({stated}"
            f") and emulator uncertainty, the last added with a power of {rule.exponent:g}; the "
            f"data were taken as {'one realisation' if problem.realisation else 'the mean'} of the "
            f"simulator. A point was ruled out if {' or '.join(tests)}. {_loosened(found)}"
            "The region was sampled, and its volume estimated, by sequential Monte Carlo. "
        )
    if found.checked is None:
        return text.strip()
    check = found.checked.self_check
    power = ""
    if check and check.power < 1:
        power = f", raised to the power {check.power:g} so that held-out runs were covered"
    sampler = "The posterior was drawn by sequential Monte Carlo."
    return f"{text}The likelihood was {found.likelihood.describe()}{power}. {sampler}"
