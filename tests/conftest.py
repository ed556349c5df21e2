import sys

import pytest
from hypothesis import settings

from emulant.cli.main import main

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture
def command(capsys, monkeypatch):
    """The command line in this process, which spares the start-up. Gives its output and error."""
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("warnings.showwarning", None)

    def run(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["emulant", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        assert (stop.value.code or 0) == code, err
        return out, err

    return run
