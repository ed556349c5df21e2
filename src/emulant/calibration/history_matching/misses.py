"""One target's implausibility from its emulator's moments. It is the sampler's innermost loop."""

import numpy as np

from emulant.arrays import Array
from emulant.compiling import compiled

Packed = tuple[int, float, float, float]  # as `Transform.packed`
_NONE, _LOG, _SQRT = range(3)
_STEP = 1e-4  # of finite differences, in the emulator's sds


@compiled()
def _inverse(transform: Packed, latent: float) -> float:
    link, offset, centre, scale = transform
    g = centre + scale * latent
    if link == _NONE:
        return g
    if link == _LOG:
        return np.exp(min(g, 300.0)) - offset
    if link == _SQRT:
        return max(g, 0.0) ** 2 - offset
    return (1 + 2 * offset) / (1 + np.exp(min(-g, 300.0))) - offset


@compiled()
def _forward(transform: Packed, y: float) -> float:
    link, offset, centre, scale = transform
    if link == _LOG:
        y = np.log(y + offset)
    elif link == _SQRT:
        y = np.sqrt(y + offset)
    elif link != _NONE:
        y = np.log((y + offset) / (1 - y + offset))
    return (y - centre) / scale


@compiled()
def _miss(
    mean: float, sd: float, below: float, above: float, transform: Packed, rule: tuple[float, ...]
) -> tuple[float, float, float]:
    """Transforms skew the error bar, so its sd is converted over the stretch that matters.

    That is from the median to the nearest value that matches, or one sd if that is further.
    """
    target, cutoff, exponent = rule
    median = _inverse(transform, mean)
    gap = target - median
    allowed = below if gap > 0 else above
    side = np.copysign(1.0, gap)
    stretch = sd + 1e-300
    if abs(gap) > cutoff * allowed:
        to_limit = abs(_forward(transform, target - side * cutoff * allowed) - mean)
        stretch = to_limit if stretch < to_limit < np.inf else stretch
    natural = abs(_inverse(transform, mean + side * stretch) - median) * (sd / stretch)
    allowed = max(allowed, 1e-100)
    return gap, natural, gap / (allowed * (1 + (natural / allowed) ** exponent) ** (1 / exponent))


@compiled()
def misses(
    mean: Array,
    variance: Array,
    allowed: Array,
    transform: Packed,
    rule: tuple[float, ...],
    slopes: bool,
) -> Array:
    """`allowed` is a match's sd below the target and above it, for each point or for all.

    `rule` is the target, the cutoff and the exponent.
    """
    found = np.zeros((5, len(mean)))
    for i in range(len(mean)):
        at = i % allowed.shape[1]
        sd = np.sqrt(variance[i])
        below, above = allowed[0, at], allowed[1, at]
        found[0, i], found[1, i], found[2, i] = _miss(mean[i], sd, below, above, transform, rule)
        if slopes:
            step = _STEP * sd + 1e-9
            z = found[2, i]
            found[3, i] = (_miss(mean[i] + step, sd, below, above, transform, rule)[2] - z) / step
            wider = _miss(mean[i], sd * (1 + _STEP), below, above, transform, rule)[2]
            found[4, i] = (wider - z) / (2 * _STEP * variance[i] + 1e-300)
    return found
