"""Results, on standard output."""

import json
import shutil
import sys
import textwrap
from collections.abc import Iterable

import pandas as pd

from emulant.cli.flags import Flags
from emulant.files.tables import write_table
from emulant.study.exports import plain


def show(flags: Flags, data: object, lines: Iterable[str]) -> None:
    if flags.json:
        print(json.dumps(plain(data), indent=2, ensure_ascii=False))
        return
    width = min(shutil.get_terminal_size().columns, 100)
    wrapper = textwrap.TextWrapper(
        width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    for line in lines:
        print(wrapper.fill(line) if sys.stdout.isatty() and "\n" not in line else line)


def show_table(flags: Flags, table: pd.DataFrame) -> None:
    if flags.json:
        show(flags, table, ())
    else:
        write_table(table, sys.stdout)
