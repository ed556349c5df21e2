"""Faults of the machine. They say nothing of the simulator, so the run stays pending."""

import errno
import os
import select
import shutil
from contextlib import suppress
from pathlib import Path

_CODES = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EIO, errno.ESTALE)
_WORDS = ("No space left on device", "Disk quota exceeded", "database or disk is full")
_LEAST_FREE = 16_384  # bytes. With less, a program may have written part of a number.


class MachineError(OSError):
    """A run could not be made, or could not be trusted, through no fault of the simulator's."""


def full_disk(cause: object) -> MachineError:
    return MachineError(
        f"A run could not use the disk ({cause}). It stays pending. Free some space."
    )


def check_error(error: BaseException | None) -> None:
    """Raise if an exception, or one that led to it, is the disk's."""
    for _ in range(10):
        if error is None:
            return
        if isinstance(error, OSError) and error.errno in _CODES:
            raise full_disk(error.strerror) from None
        check_message(str(error))
        error = error.__cause__ or error.__context__


def check_message(text: str) -> None:
    for words in _WORDS:
        if words in text:
            raise full_disk(words)


def check_space(folder: Path) -> None:
    """Many programs go on without a word when a write fails."""
    usage = shutil.disk_usage(folder)
    if usage.total and usage.free < _LEAST_FREE:
        raise full_disk(f"{folder} has no space left")


def unread_streams() -> list[int]:
    """Those of standard output and error whose reader has gone, as after `| head`."""
    with suppress(AttributeError, OSError):  # Windows has no poll.
        poll = select.poll()
        for stream in (1, 2):
            poll.register(stream, select.POLLOUT)
        return [fd for fd, events in poll.poll(0) if events & (select.POLLERR | select.POLLHUP)]
    return []


def silence(streams: list[int]) -> None:
    for stream in streams:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
