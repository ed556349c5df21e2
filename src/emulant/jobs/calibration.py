"""The result of a calibration."""

import functools
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from emulant.arrays import Array, blocks, generator, parallel_map
from emulant.errors import check_int
from emulant.files.run_tables import as_frame
from emulant.jobs import calibration_details, calibration_words
from emulant.jobs.result import Result, write_tables
from emulant.problem.runs import output_column
from emulant.sampling.posterior import Posterior
from emulant.strategies.hazard import describe_area
from emulant.strategies.matching import findings
from emulant.strategies.matching.emptiness import explain
from emulant.strategies.matching.stage import Problem, Stage
from emulant.strategies.matching.waves import CONFIRM, JOB, Match, next_points
from emulant.study.changes import same_question
from emulant.study.record import Record

_EXPORTED = 1_000


class Calibration(Result):
    """The region of parameter sets that fit, and the runs that found it.

    Attributes:
        volume: The region's share of the parameter box; 0 if it is empty.
        volume_error: The standard error of `volume`.
        stopped: Why no more waves were run.
    """

    _job = JOB

    def __init__(self, problem: Problem, match: Match, record: Record) -> None:
        super().__init__(record.runs, problem.settings.seed)
        self._definition = record.definitions[-1]
        self._problem, self._stages, self._last = problem, match.stages, match.stages[-1]
        self._region, self._space = self._last.region, problem.space
        self._evidence, self._two_modes = problem.evidence(self._runs)
        self._real = self._region.cut.real_implausibility(self._evidence)
        self._matching = (self._real <= self._region.cutoff) & self._evidence.allowed
        # A confirming batch measures the yield only of the study that it was drawn for.
        self._confirming = {
            run.point
            for run in self._runs
            if run.job == CONFIRM
            and run.wave > self._last.wave
            and same_question(record.definitions[run.definition - 1], record.definitions[-1])
        }
        self.volume = self._last.volume
        self.volume_error = self._last.search.cloud.volume_error if self.volume else 0.0
        self.stopped = match.stopped

    @functools.cached_property
    def matches(self) -> pd.DataFrame:
        """The points whose real runs match, best first, with their outputs' means."""
        order = np.flatnonzero(self._matching)[
            np.argsort(self._real[self._matching], kind="stable")
        ]
        found, first = self._evidence[order], {run.point: run for run in self._runs[::-1]}
        runs = [first[point] for point in found.ids.tolist()]
        head = pd.DataFrame({"point": found.ids, "wave": [run.wave for run in runs]})
        inputs = pd.DataFrame([run.inputs for run in runs], columns=list(self._space.names))
        names = [output_column(name, inputs) for name in self._problem.names]
        tail = {
            "replicates": found.count.min(axis=1).astype(int),
            "implausibility": self._real[order],
        }
        return pd.concat(
            [head, inputs, pd.DataFrame(found.mean, columns=names), pd.DataFrame(tail)], axis=1
        )

    @functools.cached_property
    def next_points(self) -> pd.DataFrame:
        """Where another wave would run."""
        return self._space.table(next_points(self._problem, self._last))

    def implausibility(self, points: Any) -> Array:
        """One number for each row; infinite outside the ranges or the constraints."""
        return self._judge(points, self._region.implausibility, np.inf)

    def plausible(self, points: Any) -> Array:
        """Whether each row is in the region. This is much faster than its implausibility."""
        return self._judge(points, self._region.plausible, False)

    def sample(self, n: int, seed: int | None = None) -> pd.DataFrame:
        """Points that are uniform in the region; none if it is empty."""
        return self._space.table(self._uniform(check_int(n, "n"), seed))

    def posterior(self, n: int, seed: int | None = None) -> pd.DataFrame:
        """Points of the region, drawn in proportion to fit and prior; none if it is empty."""
        if check_int(n, "n") == 0 or not self.volume:
            return self.sample(0)
        return self._space.table(self._draw_posterior(n, seed).points)

    def _judge(self, points: Any, test: Callable[[Array], Array], outside: float) -> Array:
        frame = as_frame(points, self._space.axes, "The points")

        def block(rows: slice) -> Array:
            unit = self._space.unit(part := frame.iloc[rows])
            allowed, result = self._space.holds(part, unit), np.full(len(unit), outside)
            result[allowed] = test(unit if allowed.all() else unit[allowed])
            return result

        return np.concatenate(parallel_map(block, blocks(len(frame), 25_000)))

    def _uniform(self, count: int, seed: int | None = None) -> Array:
        if not self.volume or count == 0:
            return np.empty((0, self._space.dimension))
        rng = generator(self._seed if seed is None else check_int(seed, "seed"), "sample")
        return self._region.draw(self._last.search, count, rng)

    @functools.cached_property
    def _filled(self) -> Array:
        return self._uniform(2 * _EXPORTED)

    def _draw_posterior(self, count: int, seed: int | None = None) -> Posterior:
        rng = generator(self._seed if seed is None else check_int(seed, "seed"), "posterior")
        return findings.posterior(self._region, self._filled, count, rng)

    @functools.cached_property
    def _posterior(self) -> Posterior | None:
        return self._draw_posterior(_EXPORTED) if self.volume else None

    def _findings(self) -> dict[str, Any]:
        cut, evidence, settings = self._region.cut, self._evidence, self._problem.settings
        confirming = np.isin(evidence.ids, list(self._confirming))
        shares = findings.variance_shares(cut, self._last.terms)
        area = self._region.failure and describe_area(self._space, evidence.unit, evidence.failed)
        found: dict[str, Any] = {
            "stopped": self.stopped,
            "volume": self.volume,
            "volume_error": self.volume_error,
            "points": len(evidence),
            "matches": self._matching.sum(),
            "confirming_points": confirming.sum(),
            "yield": self._matching[confirming].mean() if confirming.any() else None,
            "expected_yield": self._last.expected_yield,
            "waves": [self._wave(stage) for stage in self._stages],
            "targets": [
                {
                    **{
                        key: getattr(each.target, key)
                        for key in ("name", "value", "sd", "slack", "discrepancy")
                    },
                    "emulator": each.description,
                    "verdict": each.verdict,
                    "variance_shares": dict(zip(findings.SOURCES, row, strict=True)),
                }
                for each, row in zip(cut.emulators, shares, strict=True)
            ],
            "two_modes": self._two_modes,
            "failing_area": area,
            "outside_ranges": np.sum(~evidence.allowed),
            "empty": None,
        }
        if self._posterior is None:
            found["empty"] = asdict(explain(self._stages, generator(self._seed, "explain")))
        else:
            found["wrongly_cut"] = findings.wrongly_cut(
                self._region, self._filled, generator(self._seed, "lost")
            )
            found["further_cuts"] = [
                {"reduction": reduction, **dict(zip(findings.SOURCES, row, strict=True))}
                for reduction, row in zip(
                    findings.REDUCTIONS, findings.further_cuts(cut, self._last.terms), strict=True
                )
            ]
            found["posterior"] = {
                "method": self._posterior.method,
                "importance_effective_size": self._posterior.effective_size,
            }
            found["parameters"] = calibration_details.marginals(self._space, self._posterior.points)
        found["answer"] = calibration_words.answer(found, self._runs)
        found["methods"] = calibration_words.methods(found, settings, len(self._runs))
        return found

    def _wave(self, stage: Stage) -> dict[str, Any]:
        runs = [
            run
            for run in self._runs
            if run.job != CONFIRM and run.wave * (run.job == JOB) == stage.wave
        ]
        own = np.isin(self._evidence.ids, [run.point for run in runs])
        verdicts = {each.target.name: each.verdict for each in stage.region.cut.emulators}
        return {
            "wave": stage.wave,
            "points": own.sum(),
            "runs": len(runs),
            "matching": self._matching[own].sum(),
            "volume": stage.volume,
            "volume_error": stage.search.cloud.volume_error if stage.volume else 0.0,
            "expected_yield": stage.expected_yield,
            "widened": [
                name for name, verdict in verdicts.items() if verdict.startswith("widened")
            ],
            "held_back": [name for name, verdict in verdicts.items() if verdict == "held back"],
        }

    def _details(self) -> dict[str, Any]:
        around = self._filled if self.volume else self._last.search.cloud.points
        return {
            "outputs": calibration_details.outputs_by_wave(
                self._problem, self._evidence, self._runs, self._matching
            ),
            "pairs": calibration_details.pair_grids(self._last, around),
            "definition": self._definition,
            "diagnostics": calibration_details.diagnostics(self._region.cut),
            "histograms": self._posterior
            and calibration_details.histograms(self._space, self._posterior.points),
        }

    def _write(self, folder: Path) -> None:
        posterior = self._posterior.points if self._posterior else self._filled
        write_tables(
            folder,
            {
                "matches": self.matches,
                "region": self._space.table(self._filled[:_EXPORTED]),
                "posterior": self._space.table(posterior),
                "next": self.next_points,
            },
        )

    def _table(self) -> pd.DataFrame:
        return pd.DataFrame(self.summary.get("parameters") or self.summary["waves"])
