"""The report's figures. Each takes a job's result and returns a Matplotlib figure."""

from emulant.report.figures.calibration import outputs_by_wave, uncertainty_shares, volume_and_yield
from emulant.report.figures.emulators import (
    diagnostics,
    learning_curve,
    main_effects,
    morris_effects,
    run_placement,
    sobol_indices,
)
from emulant.report.figures.fit import predictive_check, time_series
from emulant.report.figures.information import information_curves, tornado
from emulant.report.figures.optimization import best_fit, optimisation_progress
from emulant.report.figures.posterior import posterior_against_prior, posterior_pairs
from emulant.report.figures.projection import (
    acceptability_curves,
    cost_effectiveness_plane,
    forecasts,
)
from emulant.report.figures.region import region_pairs

__all__ = [
    "acceptability_curves",
    "best_fit",
    "cost_effectiveness_plane",
    "diagnostics",
    "forecasts",
    "information_curves",
    "learning_curve",
    "main_effects",
    "morris_effects",
    "optimisation_progress",
    "outputs_by_wave",
    "posterior_against_prior",
    "posterior_pairs",
    "predictive_check",
    "region_pairs",
    "run_placement",
    "sobol_indices",
    "time_series",
    "tornado",
    "uncertainty_shares",
    "volume_and_yield",
]
