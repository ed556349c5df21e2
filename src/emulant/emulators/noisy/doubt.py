"""The least sure process that the runs do not tell against.

Where noise hides the detail, the likeliest process is smooth, small or flat, and would claim to
know that the mean is so too.
"""

from dataclasses import replace

import numpy as np

from emulant.emulators import constants
from emulant.emulators.gp.kernels import RADIAL, stationary_kernel
from emulant.emulators.gp.noise import constant_noise
from emulant.emulators.gp.process import Process
from emulant.emulators.gp.spec import first_kernel, fit_process
from emulant.emulators.gp.tuning import condition
from emulant.emulators.noisy.linked import Linked


def with_unseen_signal(flat: Linked) -> Linked:
    """A faint, rough signal in every input. Its lengths are not tuned: they would fit noise."""
    process = flat.process
    size = flat.process.data.x.shape[1]
    spec = replace(flat.spec, kernel="exponential", active=None)
    kernel = stationary_kernel(spec.kernel, np.arange(size), np.full(size, np.log(size) / 2))
    faint = constant_noise(np.log(10 * len(process.data)))
    return replace(flat, spec=spec, process=condition(process.data, kernel, process.trend, faint))


def roughest(fitted: Linked) -> Linked:
    names = list(RADIAL)
    data = fitted.process.data
    floor = fitted.process.solution.log_likelihood - constants.ROUGHER_ALLOWANCE
    for name in names[names.index(fitted.spec.kernel) + 1 :] if fitted.spec.kernel in names else ():
        spec = replace(fitted.spec, kernel=name)
        rival = fit_process(data, spec, fitted.process, constants.ROUGH_GAIN)
        if rival.solution.log_likelihood < floor:
            break
        fitted = replace(fitted, spec=spec, process=rival)
    return fitted


def shortest(fitted: Linked) -> Linked:
    """With every input, and the lowest ceiling on their lengths."""
    process = fitted.process
    spec = replace(fitted.spec, active=None)
    if spec.kernel not in RADIAL:
        return fitted
    size = process.data.x.shape[1]
    kernel = first_kernel(spec, size, process)
    lengths = np.where(np.isin(kernel.axes, process.kernel.axes), kernel.theta[:size], np.inf)
    floor = process.solution.log_likelihood - constants.ROUGHER_ALLOWANCE
    for ceiling in np.log(np.sqrt(size) * np.array([64, 16, 4, 2, 1])):
        capped = replace(kernel, theta=np.r_[np.minimum(lengths, ceiling), kernel.theta[size:]])
        rival = condition(process.data, capped, process.trend, process.noise)
        if rival.solution.log_likelihood < floor:
            break
        fitted = replace(fitted, spec=spec, process=_as_tuned(rival, process))
    return fitted


def _as_tuned(process: Process, tuned: Process) -> Process:
    return process if tuned.leverage is None else process.with_leverage(tuned.leverage)


def largest(process: Process) -> Process:
    """With its variance doubled, as often as may be."""
    peak = process.solution.log_likelihood
    while process.noise and process.noise.theta[0] > process.noise.hyperprior().low[0]:
        doubled = constant_noise(process.noise.theta[0] - np.log(2))
        rival = condition(process.data, process.kernel, process.trend, doubled)
        if not rival.solution.log_likelihood > peak - constants.LARGER_ALLOWANCE:
            break
        peak = max(peak, rival.solution.log_likelihood)
        process = _as_tuned(rival, process)
    return process
