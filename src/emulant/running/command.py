"""Simulators that are programs. Each run has a private folder, and no shell is involved."""

import csv
import difflib
import errno
import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from emulant.errors import InputError, did_you_mean
from emulant.files.cells import decode, read_bytes
from emulant.problem.runs import Outcome, Run
from emulant.problem.vectors import Vectors, gathered
from emulant.running import machine
from emulant.running.command_output import read_output
from emulant.running.identity import Identity
from emulant.running.layout import BadResultError, Layout
from emulant.running.processes import POSIX, ending, from_outside, kill_tree, timed_out

_FILES = {"inputs": "inputs.csv", "outputs": "outputs.csv"}
_FILES |= {name: name for name in ("inputs.json", "outputs.json")}
# Braces round anything but a name are left alone, so that code can stand in a command or template.
_PLACEHOLDER = re.compile(r"\{\{([^{}]+)\}\}|\{([^{}]+)\}")
_LOOKS_LIKE_A_NAME = re.compile(r"[^\W\d][\w.]*")
_SHELL_WORDS = {"|", "||", "&&", ";", ">", ">>", "<", "2>", "2>&1", "&"}
_MAX_OUTPUT = 50_000_000


@dataclass(frozen=True)
class Command:
    """A command as a study gives it."""

    line: str | Sequence[str]
    base: Path
    template: str | None = None


@dataclass(frozen=True)
class CommandSimulator:
    arguments: tuple[str, ...]
    template: tuple[str, str] | None  # the file's name and its text
    used: frozenset[str]  # the placeholders
    base: Path
    scratch: Path | None  # where run folders go; None for the system's temporary folder
    layout: Layout
    timeout: float | None
    vectors: Vectors

    @property
    def seeded(self) -> bool:
        return bool(self.used & {"seed", "inputs", "inputs.json"})

    def identity(self) -> Identity:
        """Of the command, its template, and the files beside the study that it names."""
        digest = hashlib.sha256(repr(self.template).encode())
        base = str(self.base)
        for argument in self.arguments:
            local = argument.startswith(base) and os.path.isfile(argument)  # noqa: PTH113
            if local:
                with Path(argument).open("rb") as file:
                    digest.update(hashlib.file_digest(file, "sha256").digest())
            else:  # An interpreter may move between machines while the model stays the same.
                is_program = argument is self.arguments[0]
                shortened = argument.replace(base, "")
                digest.update((Path(argument).name if is_program else shortened).encode())
        return Identity(digest.hexdigest()[:16])

    def prepare(self) -> None:
        """There is nothing to load."""

    def __call__(self, run: Run) -> Outcome:
        folder = None
        try:
            if self.scratch:
                self.scratch.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix=f"run-{run.run}-", dir=self.scratch))
            outcome = self._outcome(folder, run)
        except OSError as error:  # Only Emulant's own work raises.
            if folder:
                shutil.rmtree(folder, ignore_errors=True)
            if isinstance(error, machine.MachineError):
                raise
            raise machine.full_disk(error) from None
        if outcome.error is None:
            shutil.rmtree(folder, ignore_errors=True)
        return outcome

    def _outcome(self, folder: Path, run: Run) -> Outcome:
        try:
            outcome = self._run_in(folder, {**run.inputs, "seed": run.seed})
        except BadResultError as error:
            outcome = Outcome(error=str(error))
        if outcome.error is None:
            return outcome
        said = _tail(folder / "stderr.txt") or _tail(folder / "stdout.txt")
        machine.check_message(said)
        lines = (outcome.error, said, f"Its files are kept in {folder}")
        return replace(outcome, error="\n".join(filter(None, lines)))

    def _run_in(self, folder: Path, values: Mapping[str, Any]) -> Outcome:
        with (folder / "inputs.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows([values, values.values()])
        whole = gathered(values, self.vectors)
        whole |= {name: whole[name].tolist() for name in self.vectors}
        if "inputs.json" in self.used:
            (folder / "inputs.json").write_text(json.dumps(whole), encoding="utf-8")
        texts = {name: str(value) for name, value in values.items()}
        texts |= {name: ",".join(map(str, whole[name])) for name in self.vectors}
        texts |= {key: str(folder / name) for key, name in _FILES.items()}
        texts["study"] = str(self.base)
        if self.template:
            texts["template"] = str(folder / self.template[0])
            Path(texts["template"]).write_text(_fill(self.template[1], texts), "utf-8", newline="")
        with (folder / "stdout.txt").open("wb") as out, (folder / "stderr.txt").open("wb") as err:
            try:
                words = [_fill(argument, texts) for argument in self.arguments]
                streams: Any = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err}
                # It stays in the worker's session, so as to end with the worker.
                group = 0 if POSIX else None
                process = subprocess.Popen(words, cwd=folder, process_group=group, **streams)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.ENOMEM, errno.EMFILE, errno.ENFILE):
                    fact = f"The machine could not start a run ({error.strerror})."
                    raise machine.MachineError(
                        f"{fact} It stays pending. Use fewer workers."
                    ) from None
                return Outcome(error=f"{self.arguments[0]} cannot be started: {error.strerror}.")
        try:
            code = process.wait(self.timeout)
        except subprocess.TimeoutExpired:
            return Outcome(error=timed_out(self.timeout))
        finally:
            kill_tree(process)
        machine.check_space(folder)
        if code:
            return Outcome(error=f"The command {ending(code)}.", interrupted=from_outside(code))
        return self._result(folder)

    def _result(self, folder: Path) -> Outcome:
        written = list(filter(Path.exists, (folder / "outputs.csv", folder / "outputs.json")))
        if not written and self.used & {"outputs", "outputs.json"}:
            raise BadResultError("The command wrote nothing to {outputs}.")
        path = (written or [folder / "stdout.txt"])[0]
        try:
            text = decode(read_bytes(path, _MAX_OUTPUT), path.name)
        except InputError as error:
            raise BadResultError(f"The command's output cannot be read. {error}") from error
        return read_output(text, path.name, not written, self.layout)


def _fill(text: str, values: Mapping[str, str]) -> str:
    """`{name}` gives a value and `{{name}}` gives the text `{name}`."""
    return _PLACEHOLDER.sub(lambda m: f"{{{m[1]}}}" if m[1] else values.get(m[2], m[0]), text)


def _tail(path: Path) -> str:
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 1500, 0))
        text = file.read().decode(errors="replace").replace("\0", "")
        return "\n".join(text.splitlines()[-12:]).strip()


def command_simulator(
    command: Command,
    names: Sequence[str],
    scratch: Path | None,
    layout: Layout,
    timeout: float | None,
    vectors: Vectors | None = None,
) -> CommandSimulator:
    names = [*names, *(vectors or ())]
    base = command.base.resolve()
    words = _words(command.line)
    template = None
    if command.template is not None:
        path = base / command.template
        template = path.name, decode(read_bytes(path), path)
    known = {*names, *_FILES, "seed", "study", *["template"] * bool(template)}
    texts = (*words, *(template or ()))
    used = {match[2] for text in texts for match in _PLACEHOLDER.finditer(text) if match[2]}
    for name in sorted(used - known):
        nearly = difflib.get_close_matches(name.strip(), names, 1, 0.8)
        if _LOOKS_LIKE_A_NAME.fullmatch(name) or (nearly and re.search(r"\w\w", name)):
            raise InputError(
                f"The simulator's command or template has {{{name}}}, which is no parameter. "
                f"{did_you_mean(name, sorted(known))} Write {{{{{name}}}}} for the text itself."
            )
    if clash := sorted(set(names) & used & {*_FILES, "study", "template"}):
        raise InputError(f"Parameter {clash[0]!r} has the name of a placeholder. Rename it.")
    # The run's folder is elsewhere, so files that lie beside the study get their full paths.
    own = template[0] if template else None
    words = [str(base / w) if w != own and os.path.isfile(base / w) else w for w in words]  # noqa: PTH113
    program = shutil.which(_fill(words[0], {"study": str(base)}))
    if program is None:
        cause = "is not executable" if Path(words[0]).is_file() else "was not found"
        raise InputError(f"The simulator's program {words[0]!r} {cause}. Check it, and your PATH.")
    arguments = (str(Path(program).absolute()), *words[1:])
    placeholders = frozenset(used & known)
    return CommandSimulator(
        arguments, template, placeholders, base, scratch, layout, timeout, vectors or {}
    )


def _words(line: Any) -> list[str]:
    if isinstance(line, str):
        try:
            words = shlex.split(line.replace("\\", "\\\\") if os.name == "nt" else line)
        except ValueError as error:
            raise InputError(f"command = {line!r} cannot be split: {error}.") from error
        if shell := [word for word in words if word in _SHELL_WORDS and f" {word} " in f" {line} "]:
            remedy = "Put such steps in a script."
            raise InputError(f"The command has {shell[0]!r}, but no shell runs it. {remedy}")
        line = words
    if not isinstance(line, list | tuple) or not line or not all(isinstance(w, str) for w in line):
        raise InputError('command must be text, such as "Rscript model.R {inputs} {outputs}".')
    return list(line)
