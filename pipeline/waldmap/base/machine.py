"""What this process may use of the machine, and how fast that is."""

import math
import timeit
from numbers import Integral

from waldmap.base.errors import InputError

_PROBE_SECONDS = 1.3e-5  # on the machine that the forecast's constants describe


def usable_cores() -> int:
    """A scheduler's affinity or a container's quota may allow fewer cores than the node has."""
    from joblib import cpu_count  # it brings NumPy, which not every command needs

    return int(cpu_count())


def thread_count(n_jobs: int) -> int:
    """``n_jobs`` as joblib and nilearn read it: -1 is every core, -2 all but one."""
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"`n_jobs` is {n_jobs!r}. Give a number of threads, or -1 for all cores.")
    return int(n_jobs) if n_jobs > 0 else max(usable_cores() + 1 + int(n_jobs), 1)


def slowness(seconds: float) -> float:
    """How many times as long a run takes here, from about so many ``seconds`` of work."""
    import numpy as np

    matrix = np.ones((60, 60), np.float32)  # too small for BLAS to start threads
    probes = (lambda: matrix @ matrix, lambda: sum(range(500)))
    calls = math.ceil(seconds / len(probes) / _PROBE_SECONDS)
    each = math.sqrt(math.prod(timeit.timeit(probe, number=calls) for probe in probes)) / calls
    # A run also waits for memory and disks, which differ less between machines.
    return min(max((each / _PROBE_SECONDS) ** 0.75, 0.4), 5)
