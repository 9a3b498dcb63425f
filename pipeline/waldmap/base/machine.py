"""What this process may use of the machine."""

from numbers import Integral

from waldmap.base.errors import InputError


def usable_cores() -> int:
    """A scheduler's affinity or a container's quota may allow fewer cores than the node has."""
    from joblib import cpu_count  # it brings NumPy, which not every command needs

    return int(cpu_count())


def thread_count(n_jobs: int) -> int:
    """``n_jobs`` as joblib and nilearn read it: -1 is every core, -2 all but one."""
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"`n_jobs` is {n_jobs!r}. Give a number of threads, or -1 for all cores.")
    return int(n_jobs) if n_jobs > 0 else max(usable_cores() + 1 + int(n_jobs), 1)
