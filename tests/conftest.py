import sys
from dataclasses import replace
from unittest import mock

import pytest
from hypothesis import settings

from emulant.cli.main import main
from emulant.study.result import report_of

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="module", autouse=True)
def reports_without_figures(request):
    """Drawing takes most of a small job's time, so it is left to the files that look at reports."""
    if request.path.stem in ("test_cli", "test_release", "test_report", "test_sensitivity"):
        yield
        return
    with mock.patch("emulant.report.page.report_of", without_sections):
        yield


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("emulant.report.page.report_of", without_sections)


def without_sections(result):
    return replace(report_of(result), sections=lambda _: [])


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
