"""What a terminal shows: results on standard output, and progress on standard error."""

import json
import shutil
import sys
import textwrap
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta

import pandas as pd
from rich import progress as bars
from rich.console import Console

from emulant.cli.flags import Flags
from emulant.files.tables import write_table
from emulant.problem.runs import CALIBRATE, CONFIRM, Run
from emulant.study.exports import plain
from emulant.study.loop import Progress

_LOG_SECONDS = 10  # between lines, where there is no terminal to draw a bar on


class _Display(Progress):
    def __init__(self, bar: bars.Progress) -> None:
        self._bar = bar
        self._task = bar.add_task("Starting", total=None, counts="")
        self._label, self._total, self._done, self._failed = "", 0, 0, 0
        self._began = self._logged = time.monotonic()

    def begin(self, job: str, wave: int, total: int) -> None:
        self._label = {CONFIRM: "Confirming", CALIBRATE: f"Wave {wave}"}.get(job, f"Batch {wave}")
        self._total, self._done, self._failed = total, 0, 0
        self._began = time.monotonic()
        self._show(self._label, total)
        if not self._bar.console.is_terminal and total >= 10:
            self.say(f"{self._label}: {total:,} runs to make")
            self._logged = self._began

    def advance(self, run: Run) -> None:
        self._done, self._failed = self._done + 1, self._failed + (run.status == "failed")
        now = time.monotonic()
        left = timedelta(seconds=round((now - self._began) * max(self._total / self._done - 1, 0)))
        counts = f"{self._done:,}/{self._total:,} runs"
        counts += f", {self._failed:,} failed" if self._failed else ""
        self._bar.update(self._task, completed=self._done, counts=f"{counts}, {left} remaining")
        if not self._bar.console.is_terminal and now > self._logged + _LOG_SECONDS:
            self._logged = now
            self.say(f"{self._label}: {counts}, {left} remaining")

    def end(self) -> None:
        self._show("Learning from the runs", None)

    def say(self, text: str) -> None:
        self._bar.console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def _show(self, label: str, total: int | None) -> None:
        self._bar.remove_task(self._task)
        self._task = self._bar.add_task(label, total=total, counts="")


@contextmanager
def show_progress() -> Iterator[Progress]:
    console = Console(file=sys.stderr)
    counts = "{task.fields[counts]}"
    columns = bars.SpinnerColumn(), "{task.description}", bars.BarColumn(24), counts
    drawn = console.is_terminal or console.is_jupyter
    with bars.Progress(*columns, console=console, transient=True, disable=not drawn) as bar:
        yield _Display(bar)


def show(flags: Flags, data: object, lines: Iterable[str]) -> None:
    if flags.json:
        print(json.dumps(plain(data), indent=2, ensure_ascii=False))
        return
    width = min(shutil.get_terminal_size().columns, 100)
    wrapper = textwrap.TextWrapper(width, subsequent_indent="  ")
    wrapper.break_long_words = wrapper.break_on_hyphens = False
    for line in lines:
        print(wrapper.fill(line) if sys.stdout.isatty() and "\n" not in line else line)


def show_table(flags: Flags, table: pd.DataFrame) -> None:
    if flags.json:
        show(flags, table, ())
    else:
        write_table(table, sys.stdout)
