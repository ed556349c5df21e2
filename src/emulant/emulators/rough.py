"""A second opinion on a noisy output, for choosing runs.

Noise hides detail. A smooth process takes what it has not resolved for noise, and is then sure of
places that it has never seen. A rough one stays unsure of them, and follows up an odd run.
"""

from dataclasses import replace

from emulant.emulators.gp.process import Process
from emulant.emulators.gp.spec import GPSpec, fit_process
from emulant.emulators.output import Output


def roughened(output: Output) -> Output:
    """The same runs under an exponential kernel. Any model but a process is left as it is."""
    model = output.model
    if not isinstance(model, Process):
        return output
    return replace(output, model=fit_process(model.data, GPSpec("exponential")))
