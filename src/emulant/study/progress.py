"""What a job tells whoever is watching. This base class tells no one."""

from emulant.problem.runs import Run


class Progress:
    def begin(self, job: str, wave: int, total: int) -> None:
        """A batch of `total` runs is starting."""

    def advance(self, run: Run) -> None:
        """A run has been recorded."""

    def end(self) -> None:
        """The batch is over, and the strategy is thinking."""

    def say(self, text: str) -> None:
        """A finding along the way."""
