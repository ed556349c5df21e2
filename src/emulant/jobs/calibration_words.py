"""A calibration in plain words: did it fit, how far to trust that, and what to do next."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from emulant import __version__
from emulant.errors import listing
from emulant.jobs.result import failure_note
from emulant.problem.runs import Run
from emulant.strategies.matching.settings import Settings
from emulant.strategies.matching.stage import Stage


def share(volume: float) -> str:
    return f"{100 * volume:.3g}%" if volume >= 1e-4 else f"{volume:.1e}"


def describe_wave(stage: Stage) -> str:
    emulators = stage.region.cut.emulators
    left = "nothing is left, so the nearest misses are next"
    if stage.volume:
        left = (
            f"{share(stage.volume)} of the box is left; about {stage.expected_yield:.0%} of that "
            "should match"
        )
    widened = [each.target.name for each in emulators if each.verdict.startswith("widened")]
    held = [each.target.name for each in emulators if not each.used]
    notes = [
        f" {what}: {listing(names, 4)}."
        for what, names in (("Widened", widened), ("Held back", held))
        if names
    ]
    return f"{f'Wave {stage.wave}' if stage.wave else 'Earlier runs'}: {left}.{''.join(notes)}"


def answer(found: Mapping[str, Any], runs: Sequence[Run]) -> list[str]:
    lines = _empty(found["empty"]) if found["empty"] else _fit(found)
    if found["two_modes"]:
        lines.append(
            f"Runs fall in two modes (seen in {listing(found['two_modes'], 3)}). Each point is "
            "judged by its runs in the data's mode, and weighted by the chance of that mode."
        )
    if found["outside_ranges"]:
        lines.append(
            f"{found['outside_ranges']:,} points lie outside the ranges or constraints. "
            "They train the emulators, and do not count as matches."
        )
    return lines + failure_note(runs, found["failing_area"]) + _next_step(found)


def _fit(found: Mapping[str, Any]) -> list[str]:
    region = (
        f"{share(found['volume'])} of the parameter box (± "
        f"{found['volume_error'] / found['volume']:.0%} of that)"
    )
    if found["matches"]:
        first = (
            f"The model fits: {found['matches']:,} of the {found['points']:,} points run match "
            f"every target. The region that may fit is {region}."
        )
    else:
        first = f"No run matches every target yet, but {region} has not been ruled out."
    if found["yield"] is None:
        second = (
            f"The emulators expect {found['expected_yield']:.0%} of the region to match; no "
            "confirming batch has checked that."
        )
    else:
        second = (
            f"Of {found['confirming_points']} confirming points drawn from the region, "
            f"{found['yield']:.0%} matched."
        )
    lost = f"About {found['wrongly_cut']:.1%}" if found["wrongly_cut"] >= 0.001 else "Under 0.1%"
    lines = [first, f"{second} {lost} of true matches are estimated to lie outside it."]
    if held := found["waves"][-1]["held_back"]:
        lines.append(
            f"The emulators of {listing(held)} did not validate, so those targets cut nothing yet."
        )
    if idle := [row["name"] for row in found["parameters"] if not row["informed"]]:
        lines.append(f"The data say little about {listing(idle)}.")
    if pressed := [
        f"{row['name']} ({row['presses']})" for row in found["parameters"] if row["presses"]
    ]:
        lines.append(
            f"The fit presses on the bound of {listing(pressed)}; a wider range may hold more."
        )
    return [*lines, f"It stopped because {found['stopped']}."]


def _empty(empty: Mapping[str, Any]) -> list[str]:
    claim = "fits" if empty["verdict"] == "proved empty" else "that fits was found"
    lines = [
        f"No parameter set {claim}. The region is empty ({empty['verdict']}): {empty['reason']}. "
        f"The least implausibility found is {empty['least_implausibility']:.1f}."
    ]
    if empty["unreachable"]:
        lines.append(f"Out of reach, even alone: {listing(empty['unreachable'])}.")
    if empty["conflict"]:
        lines.append(
            f"These targets conflict, and cannot be met together: {listing(empty['conflict'])}."
        )
    if empty["culprits"]:
        lines.append(f"The rest can be met without {' or without '.join(empty['culprits'][:4])}.")
    if empty["pressing"]:
        bounds = (f"{name} ({side})" for name, side in empty["pressing"].items())
        lines.append(f"The nearest misses press on the bound of {listing(bounds)}.")
    if empty["discrepancy"]:
        needs = (f"{sd:g} for {name}" for name, sd in empty["discrepancy"].items())
        lines.append(f"The nearest run would match with a discrepancy of {listing(needs)}.")
    return lines


def _next_step(found: Mapping[str, Any]) -> list[str]:
    waves = found["waves"][-1]["wave"]
    matched = found["expected_yield"] if found["yield"] is None else found["yield"]
    if found["empty"]:
        step = (
            "widen the ranges that press, check the targets named, or state the model's discrepancy"
        )
    elif matched >= 0.75:
        step = (
            "use the posterior sample for inference, or carry it to a decision with `emulant "
            "project`"
        )
    elif "stopped shrinking" in found["stopped"]:
        step = "work from matches.csv, or narrow the ranges round the best runs and add a wave"
    elif "no simulator" in found["stopped"]:
        step = "run the proposed points (next.csv), and add their results with --runs"
    else:
        step = (
            f"ask for {waves + 1} waves or more, to tighten the region; every run so far is reused"
        )
    return [f"Next: {step}."]


def methods(found: Mapping[str, Any], settings: Settings, runs: int) -> str:
    rule = settings.rule
    names = ("largest", "second largest", "third largest")
    tests = [
        f"the {name} exceeded {limit:g}"
        for name, limit in zip(names, rule.limits, strict=True)
        if limit < math.inf
    ]
    tests += [f"the joint implausibility exceeded {rule.joint:.1f}"] * (rule.joint < math.inf)
    discrepant = sum(target["discrepancy"] > 0 for target in found["targets"])
    waves = max(found["waves"][-1]["wave"], 1)
    text = (
        f"Parameters were calibrated to {len(found['targets'])} targets by history matching "
        f"(Andrianakis et al. 2015) in Emulant {__version__}, with seed {settings.seed}, in "
        f"{waves} wave{'s' * (waves > 1)} and {runs:,} simulator runs at {found['points']:,} "
        "points. In each wave every output was emulated by a Gaussian process whose transform, "
        "kernel and "
        "trend were chosen by cross-validation, and whose variance was widened to match its "
        "cross-validated errors near the target. Implausibility allowed for observation error, "
        "model discrepancy "
        f"({f'stated for {discrepant} targets' if discrepant else 'none was stated'}) and "
        f"emulator uncertainty, the last added with a power of {rule.power:g}; the data were taken "
        f"as {'one realisation' if settings.realisation else 'the mean'} of the simulator. "
        f"A point was ruled out if, of its implausibilities, {' or '.join(tests)}. "
        "The region was sampled, and its volume estimated, by subset simulation."
    )
    return text + (
        f" The posterior was drawn by {found['posterior']['method']}." if not found["empty"] else ""
    )
