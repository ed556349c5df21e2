"""Noticing that a study is no longer the one whose runs are stored."""

import itertools
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from emulant.errors import InputError, listing, notify
from emulant.problem.dataset import within
from emulant.problem.parameters import Parameter, parse_parameters
from emulant.problem.runs import IMPORT, PROJECT, Outcome
from emulant.problem.space import Space
from emulant.running.identity import Identity
from emulant.running.simulator import Simulator
from emulant.study.analyses import Definition, same_question, without_new_constants
from emulant.study.loop import require_outputs
from emulant.study.record import FILE, WITHDRAWN, Record
from emulant.study.registry import JOBS
from emulant.study.shared import OnChange

_TRIAL_RUNS = 8  # So few, lacking a target's output, only served to show that it was lacking.


def withdraw_forbidden(record: Record, space: Space) -> None:
    """Close pending runs that new ranges or constraints forbid, so that they are never made."""
    outdated = [not same_question(each, record.definitions[-1]) for each in record.definitions]
    stale = [run for run in record.pending if run.job != PROJECT and outdated[run.definition - 1]]
    stale = list(itertools.compress(stale, ~within(stale, space)))
    if stale:
        record.finish({run.run: Outcome(error=WITHDRAWN, withdrawn=True) for run in stale})
        fact = f"{len(stale):,} pending runs break the new ranges or constraints"
        notify(f"{fact}, and were withdrawn.")


def mention_rereading(record: Record, new: Definition) -> None:
    """Earlier releases misread some times, in the data and in what a simulator returned."""
    if not (record.from_earlier_release and new.get("targets")):
        return
    old = record.definitions[-1]
    remedy = "docs/upgrading.md lists the kinds."
    remedy += " If the stored runs are under the wrong times, use --on-change fresh."
    text = json.dumps(new["targets"])
    if old.get("targets") and not same_question(
        {"targets": old["targets"]}, {"targets": new["targets"]}
    ):
        fact = "The targets are not as an earlier release read them"
        notify(f"{fact}. Unless you changed them, it misread them; {remedy}")
    elif re.search(r"\d{4}-E?W\d\d|:\d\d[+-]\d\d:", text):
        notify(f"An earlier release could misplace a simulator's weeks and time zones; {remedy}")


def starts_afresh(
    record: Record,
    new: Definition,
    identity: Identity | None,
    required: Sequence[str],
    on_change: OnChange | None,
    like_stored: bool,
) -> bool:
    """Whether to set the record aside. If its runs may mislead, the user must have chosen."""
    if not record.runs:
        return False
    old = record.definitions[-1]
    sound = [run for run in record.runs if run.status == "ok"]
    fullest = max(sound, key=lambda run: len(run.outputs.keys() & required), default=None)
    replaced = False
    retuned = list[str]()
    if identity and old.get("simulator") and on_change is not OnChange.CHECK:
        replaced = not identity.same_code(old["simulator"])
        retuned = identity.changed_values(old["simulator"], record.values)
    if on_change is OnChange.CHECK:  # The repeats had them, and came out the same.
        new = without_new_constants(new, old)
    # Narrowing a range and restoring it is no change, so an earlier definition may vouch for it.
    alike = [each for each in record.definitions[::-1] if _fixes(each) == _fixes(old)]
    found = min((_parameter_changes(each, new) for each in alike), key=len)
    if old["seed"] != new["seed"]:
        found.append(f"the seed was {old['seed']} and is now {new['seed']}")
    if not sound and any(run.outcome for run in record.runs):
        return bool(found)  # Nothing has worked. A mended simulator takes up the same runs.
    if replaced and fullest and (len(sound) > _TRIAL_RUNS or set(required) <= set(fullest.outputs)):
        found.append("the simulator has changed")
    if on_change is OnChange.FRESH and (found or retuned or (identity and identity.opaque)):
        return True
    if found and on_change in (None, OnChange.CHECK):
        test = " To find out, --on-change check makes a few of them again." * replaced
        raise InputError(
            f"Since the {len(record.runs):,} runs in {record.path} were recorded, "
            f"{'; '.join(found[:6])}. If they still hold, keep them with --on-change keep. If not, "
            "start again with --on-change fresh, which moves them to a subfolder."
            f"{test} In Python these are on_change=."
        )
    if found:
        notify(f"The stored runs are used as they are, though {'; '.join(found[:6])}.")
        for name in new["parameters"]:
            lacking = sum(name not in run.inputs for run in sound)
            if lacking and "value" not in new["parameters"][name]:
                remedy = "If it bears only on a decision, move it to project's uncertain."
                notify(f"{lacking:,} stored runs lack {name!r}, and cannot be used. {remedy}")
    elif retuned and on_change is None:
        notify(
            f"The simulator's code is the same, but values that it reads or closes over have "
            f"changed: {listing(retuned, 5)}. The stored runs are kept, and may be another "
            "model's. To find out, --on-change check makes a few of them again; or choose keep or "
            "fresh. In Python these are on_change=."
        )
    elif identity and identity.opaque and on_change is None:
        notify(
            "The simulator's code cannot be seen, so neither can a change to it. The stored runs "
            "are used. If it may have changed, --on-change check makes a few of them again, and "
            "fresh sets them aside; keep silences this. In Python these are on_change=."
        )
    if like_stored and fullest and not replaced and on_change is None and fullest.job != IMPORT:
        require_outputs(fullest, required)
    return False


@contextmanager
def noting_values(
    record: Record, simulator: Simulator, identity: Identity, chosen: bool
) -> Iterator[None]:
    """Keep the digests of what the simulator reads. A change stands once the user has `chosen`."""
    settled = chosen or not any(run.status == "ok" for run in record.runs)
    kept = {name: each for name, each in record.values.items() if not (each and settled)}
    record.note_values({**identity.state, **kept})
    try:
        yield
    finally:
        after = identity.state
        with suppress(InputError):  # Its file may be in the middle of an edit.
            after = after and simulator.identity().state
        own = [
            name
            for name in {*identity.state, *after}
            if identity.state.get(name) != after.get(name)
        ]
        with suppress(OSError):
            record.note_values({**record.values, **dict.fromkeys(own, "")})


def _fixes(definition: Definition) -> dict[str, object]:
    """The names of the parameters, with the values of those that are fixed."""
    specs = definition["parameters"].items()
    return {name: spec.get("value") if isinstance(spec, dict) else None for name, spec in specs}


def _parameter_changes(old: Definition, new: Definition) -> list[str]:
    """New priors and narrower ranges leave stored runs as good as they were, and are not listed."""
    before, after = parse_parameters(old["parameters"]), parse_parameters(new["parameters"])
    found = [f"parameter {name!r} is gone" for name in before if name not in after]
    for name, now in after.items():
        if name not in before:
            hint = " (one that bears only on a decision belongs in project's uncertain)"
            found.append(f"parameter {name!r} is new{hint * isinstance(now, Parameter)}")
        elif not _within(now, before[name]):
            was = old["parameters"][name]
            spec = new["parameters"][name]
            found.append(f"parameter {name!r} was {was} and is now {spec}")
    return found


def _within(now: object, was: object) -> bool:
    if not (isinstance(now, Parameter) and isinstance(was, Parameter)):
        return now == was
    if now.levels or was.levels:
        return bool(now.levels) and set(now.levels) <= set(was.levels)
    alike = now.discrete == was.discrete and (now.log == was.log or any(was.open_ends))
    inside = was.low <= now.low, now.high <= was.high
    return alike and all(map(max, inside, was.open_ends))


def set_aside(folder: Path) -> Path:
    """Move a study's record and results into a new subfolder, and return that."""
    kept = next(path for n in itertools.count(1) if not (path := folder / f"earlier-{n}").exists())
    kept.mkdir()
    results = {
        "runs.csv",
        "failures.csv",
        "summary.json",
        "report.html",
        "report-data.json",
        "work",
    }
    results |= {name for load in JOBS.values() for name in load().report.exports}
    # The record goes last, so that an interrupted move is taken up again.
    for path in sorted(folder.iterdir(), key=lambda path: path.name == FILE):
        if path.name.startswith(FILE) or path.name in results:
            path.rename(kept / path.name)
    return kept
