"""Digests of a calibration that are small enough to keep and to plot."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from emulant.arrays import Array
from emulant.emulators.gp.process import Process
from emulant.jobs.result import axis, rounded
from emulant.problem.parameters import Parameter
from emulant.problem.runs import Run
from emulant.problem.space import Space
from emulant.strategies.evidence import Evidence
from emulant.strategies.matching.cut import Cut
from emulant.strategies.matching.stage import Problem, Stage
from emulant.strategies.matching.waves import CONFIRM, JOB

_PAIRED, _CELLS, _SHOWN = 6, 14, 60


def _prior_masses(parameter: Parameter, grid: Array) -> Array:
    log_density = parameter.log_prior(grid)
    masses = np.exp(log_density - log_density.max())
    return masses / masses.sum()


def marginals(space: Space, posterior: Array) -> list[dict[str, Any]]:
    """A parameter is informed if its distribution function has moved by 0.1 from the prior.

    So is one that the data tie to others, which then predict half of its variance.
    """
    grid, rows = (np.arange(1000) + 0.5) / 1000, []
    covariance = np.atleast_2d(np.cov(posterior.T)) + 1e-30 * np.eye(space.dimension)
    tied = covariance.diagonal() * np.linalg.pinv(covariance).diagonal() > 2
    for parameter, unit, is_tied in zip(space.varying, posterior.T, tied, strict=True):
        prior = np.cumsum(_prior_masses(parameter, grid))
        moved = np.abs(np.searchsorted(np.sort(unit), grid) / len(unit) - prior).max()
        low, median, high = parameter.natural(np.quantile(unit, [0.025, 0.5, 0.975]))
        near = {
            "low": np.mean(unit < 0.05) / max(prior[49], 0.01),
            "high": np.mean(unit > 0.95) / max(1 - prior[949], 0.01),
        }
        side = max(near, key=lambda side: near[side])
        presses = side if near[side] > 4 and not parameter.discrete else None
        rows.append(
            {"name": parameter.name, "median": median, "low": low, "high": high}
            | {"informed": moved > 0.1 or is_tied, "presses": presses}
        )
    return rows


def histograms(space: Space, posterior: Array) -> list[dict[str, Any]]:
    rows = []
    for parameter, unit in zip(space.varying, posterior.T, strict=True):
        cells = round(parameter.high - parameter.low + 1)
        if parameter.discrete and not parameter.log and cells <= 30:
            edges = np.linspace(0, 1, cells + 1)
        else:
            edges = np.linspace(*_window(unit), 25)
        fine = (np.arange(2000) + 0.5) / 2000
        prior = np.interp(
            edges, np.linspace(0, 1, 2001), np.r_[0, np.cumsum(_prior_masses(parameter, fine))]
        )
        shares = np.histogram(unit, edges)[0] / len(unit)
        rows.append(
            axis(parameter) | {"edges": edges, "posterior": shares, "prior": np.diff(prior)}
        )
    return rows


def _window(unit: Array) -> tuple[float, float]:
    """The whole range, unless the points would be a speck in it."""
    low, high = unit.min(), unit.max()
    pad = max((high - low) / 3, 1e-9)
    return (0.0, 1.0) if high - low > 0.3 else (max(low - pad, 0.0), min(high + pad, 1.0))


def outputs_by_wave(
    problem: Problem, evidence: Evidence, runs: Sequence[Run], matching: Array
) -> dict[str, Any]:
    label = {
        run.point: "check" if run.job == CONFIRM else str(run.wave * (run.job == JOB))
        for run in runs[::-1]
    }
    labels = np.array([label[point] for point in evidence.ids.tolist()])
    waves = sorted(set(labels), key=lambda name: (name == "check", len(name), name))
    groups = [np.flatnonzero((labels == wave) & evidence.usable) for wave in waves]
    groups = [rows[:: max(1, -(-len(rows) // _SHOWN))] for rows in groups]
    return {
        "waves": [
            {"label": wave, "values": rounded(evidence.mean[rows].T), "matching": matching[rows]}
            for wave, rows in zip(waves, groups, strict=True)
        ],
        "series": [target.series for target in problem.targets],
        "times": [target.time for target in problem.targets],
    }


def pair_grids(stage: Stage, around: Array) -> dict[str, Any]:
    """For pairs of the most constrained parameters, the least implausibility and optical depth.

    The least is taken over region points in the cell and over the best points moved into it, so it
    is an upper estimate. The depth is the chance that a point of the box in that cell is plausible.
    """
    region, space = stage.region, stage.region.cut.space
    chosen = np.sort(np.argsort(around.std(axis=0))[:_PAIRED])
    edges = {k: np.linspace(*_window(around[:, k]), _CELLS + 1) for k in chosen}
    scores, grids = region.latest(around), []
    donors = around[np.argsort(scores)[: len(around) // 20 : max(len(around) // 120, 1)]]
    for a, b in itertools.combinations(chosen, 2):
        centres = [(edges[k][1:] + edges[k][:-1]) / 2 for k in (a, b)]
        trial = np.tile(donors, (_CELLS, _CELLS, 1, 1))
        trial[..., a], trial[..., b] = centres[0][:, None, None], centres[1][None, :, None]
        flat = trial.reshape(-1, space.dimension)
        least = np.where(space.violation(flat) <= 0, region.latest(flat), np.inf)
        least = least.reshape(trial.shape[:3]).min(axis=2)
        cell = tuple(np.digitize(around[:, k], edges[k][1:-1]) for k in (a, b))
        np.minimum.at(least, cell, scores)
        counts = np.zeros((_CELLS, _CELLS))
        np.add.at(counts, cell, 1)
        area = np.diff(edges[a])[0] * np.diff(edges[b])[0]
        depth = np.minimum(stage.volume * counts / len(around) / area, 1)
        grids.append({"least": rounded(least), "depth": rounded(depth)})
    axes = [axis(space.varying[k]) | {"edges": edges[k]} for k in chosen]
    line = np.linspace(edges[chosen[0]][0], edges[chosen[0]][-1], 200)
    curve = region.implausibility(line[:, None]) if space.dimension == 1 else None
    return {"axes": axes, "grids": grids, "curve": curve, "cutoff": region.cutoff}


def diagnostics(cut: Cut) -> list[dict[str, Any]]:
    """Leave-one-out errors of the last wave's emulators, in their widened sds."""
    rows = []
    for emulator in cut.emulators:
        output, row = emulator.output, {"name": emulator.target.name, "verdict": emulator.verdict}
        if isinstance(output.model, Process):
            data, (mean, variance, noise) = output.model.data, output.model.leave_one_out()
            z = (data.mean - mean) / np.sqrt(
                output.inflation.emulator * variance + noise / data.count
            )
            step = -(-len(z) // 150)
            rows.append(
                row
                | {
                    "predicted": rounded(output.transform.inverse(mean)[::step]),
                    "errors": rounded(z[::step]),
                }
            )
    return rows
