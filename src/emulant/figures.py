"""The report's figures. Each takes a job's result and returns a Matplotlib figure."""

from emulant.report.figures.calibration import (
    outputs_by_wave,
    time_series,
    uncertainty_shares,
    volume_and_yield,
)
from emulant.report.figures.decisions import (
    acceptability_curves,
    cost_effectiveness_plane,
    optimisation_progress,
)
from emulant.report.figures.emulators import (
    diagnostics,
    learning_curve,
    main_effects,
    morris_effects,
    run_placement,
    sobol_indices,
)
from emulant.report.figures.region import posterior_against_prior, region_pairs

__all__ = [
    "acceptability_curves",
    "cost_effectiveness_plane",
    "diagnostics",
    "learning_curve",
    "main_effects",
    "morris_effects",
    "optimisation_progress",
    "outputs_by_wave",
    "posterior_against_prior",
    "region_pairs",
    "run_placement",
    "sobol_indices",
    "time_series",
    "uncertainty_shares",
    "volume_and_yield",
]
