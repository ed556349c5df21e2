"""Simulators that cross a shape of mean with a kind of scatter. Each seed draws its own shape."""

from dataclasses import dataclass

import numpy as np

SHAPES = ("smooth", "kink", "jump", "flat", "undefined in part")
SCATTERS = ("none", "normal", "Poisson", "exponential", "log-normal", "mostly zero", "two modes")
_NORMAL_SD, _LOG_SD, _MODE_SD = 0.5, 0.8, 0.1


@dataclass(frozen=True)
class Crossed:
    shape: str
    scatter: str
    slopes: np.ndarray
    normal: np.ndarray  # of the plane on which the mean kinks, jumps or ends
    place: float

    @property
    def box(self):
        return {f"x{i + 1}": [0, 1] for i in range(len(self.slopes))}

    def mean(self, x):
        """It is NaN where the output is undefined."""
        smooth = 3 * np.exp((x - 0.5) @ self.slopes) * (1 + 0.3 * np.sin(4 * x[:, 0] + x[:, 1]))
        beyond = (x - 0.5) @ self.normal - self.place
        return {
            "smooth": smooth,
            "kink": smooth + 12 * np.abs(beyond),
            "jump": smooth + 6 * (beyond > 0),
            "flat": np.full(len(x), 3.0),
            "undefined in part": np.where(beyond > 0, np.nan, smooth),
        }[self.shape]

    def chance(self, x):
        """Of a run that is not zero, or that is in the upper mode."""
        return 0.1 + 0.25 * x[:, 1] if self.scatter == "mostly zero" else 0.3 + 0.5 * x[:, 1]

    def sd(self, x):
        mean, chance = self.mean(x), self.chance(x)
        low, high = self._modes(x)
        within = _MODE_SD**2 * (chance * high**2 + (1 - chance) * low**2)
        return {
            "none": 0 * mean,
            "normal": 0 * mean + _NORMAL_SD,
            "Poisson": np.sqrt(mean),
            "exponential": mean,
            "log-normal": mean * np.sqrt(np.expm1(_LOG_SD**2)),
            "mostly zero": mean * np.sqrt(1.5 / chance - 1),
            "two modes": np.sqrt(chance * (1 - chance) * (high - low) ** 2 + within),
        }[self.scatter]

    def _modes(self, x):
        mean, chance = self.mean(x), self.chance(x)
        return 0.05 * mean, mean * (1 - 0.05 * (1 - chance)) / chance

    def run(self, x, rng):
        exact, size = self.mean(x), len(x)
        mean, hit = np.nan_to_num(exact), rng.random(size) < self.chance(x)
        low, high = self._modes(x)
        values = {
            "none": mean,
            "normal": rng.normal(mean, _NORMAL_SD),
            "Poisson": rng.poisson(mean),
            "exponential": rng.exponential(mean),
            "log-normal": mean * rng.lognormal(-(_LOG_SD**2) / 2, _LOG_SD, size),
            "mostly zero": hit * rng.gamma(2, mean / self.chance(x) / 2),
            "two modes": np.where(hit, high, low) * rng.normal(1, _MODE_SD, size),
        }[self.scatter]
        return np.where(np.isnan(exact), np.nan, values)

    def simulator(self):
        def simulate(params, seed):
            x = np.array([list(params.values())])
            return {"y": float(self.run(x, np.random.default_rng(seed))[0])}

        return simulate


def crossed(shape, scatter, seed):
    """It has two or three inputs. For one seed in three, the plane is square to one of them."""
    rng, size = np.random.default_rng([27, seed]), 2 + seed % 2
    normal = np.eye(size)[0] if seed % 3 == 0 else rng.normal(size=size)
    slopes, place = rng.uniform(-2, 2, size), rng.uniform(0, 0.25)
    return Crossed(shape, scatter, slopes, normal / np.linalg.norm(normal), place)
