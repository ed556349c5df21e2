"""Every job, registered once: its settings and strategy, joined to its report.

The imports wait inside each function, so that listing the jobs loads nothing heavy.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from emulant.study.registry import register

if TYPE_CHECKING:
    from emulant.study.job import Job


@register("calibrate")
def calibrate() -> Job[Any, Any, Any]:
    """Find the parameter sets that fit the targets."""
    from emulant.calibration import methods, result, settings, strategy, validation
    from emulant.report import calibration
    from emulant.study.job import Job

    plan = partial(strategy.plan, choose=methods.choose, validate=validation.validated)
    parts = settings.CalibrateSettings, plan, calibration.REPORT, result.Calibration
    return Job("calibrate", *parts, settings.read_targets, "confirm")


@register("optimize")
def optimize() -> Job[Any, Any, Any]:
    """Find the set that fits best, or the best policy."""
    from emulant.optimization import goal, result, search, settings
    from emulant.report.optimization import REPORT
    from emulant.study.job import Job

    parts = settings.OptimizeSettings, search.plan, REPORT, result.Optimum
    return Job("optimize", *parts, goal.read_targets, in_box=True)


@register("project")
def project() -> Job[Any, Any, Any]:
    """Compare scenarios over the posterior."""
    from emulant.decisions import result, settings, strategy
    from emulant.report.decisions import REPORT
    from emulant.study.job import Job

    parts = settings.ProjectSettings, strategy.plan, REPORT, result.Projection
    return Job("project", *parts, further=lambda given: given.drawn.further)


@register("emulate")
def emulate() -> Job[Any, Any, Any]:
    """Build an accurate emulator from few runs."""
    from emulant.learning import result, settings, strategy
    from emulant.report.learning import REPORT
    from emulant.study.job import Job

    parts = settings.EmulateSettings, strategy.plan, REPORT, result.Emulation
    return Job("emulate", *parts)


@register("screen")
def screen() -> Job[Any, Any, Any]:
    """Find which inputs matter, by Morris's method."""
    from emulant.report.sensitivity import SCREEN_REPORT
    from emulant.screening import morris, result, settings
    from emulant.study.job import Job

    return Job("screen", settings.ScreenSettings, morris.plan, SCREEN_REPORT, result.Screening)


@register("sensitivity")
def sensitivity() -> Job[Any, Any, Any]:
    """Share out the variance among the inputs."""
    from emulant.report.sensitivity import REPORT
    from emulant.sensitivity import job
    from emulant.study.job import Job

    parts = job.SensitivitySettings, job.plan, REPORT, job.Sensitivity
    return Job("sensitivity", *parts, also_asks="emulate")


@register("design")
def design() -> Job[Any, Any, Any]:
    """Print where to run first, as CSV."""
    from emulant.learning import design
    from emulant.report.learning import DESIGN_REPORT
    from emulant.study.job import Job

    return Job("design", design.DesignSettings, design.plan, DESIGN_REPORT, design.Designed)
