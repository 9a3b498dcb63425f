"""Run independent blocks of work under Dask: on threads, or on a dask.distributed cluster."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import dask
from dask.callbacks import Callback
from dask.delayed import Delayed
from threadpoolctl import threadpool_limits

from waldmap.base.errors import InputError
from waldmap.base.progress import progress
from waldmap.base.version import __version__

Result = TypeVar("Result")


@dataclass(frozen=True)
class Engine:
    threads: int = 1
    scheduler: str = "threads"

    def map(
        self, function: Callable[[Any, Any], Result], blocks: Sequence[Any], shared: Any, what: str
    ) -> list[Result]:
        """``[function(block, shared) for block in blocks]``, in parallel and with progress.

        ``function`` must be importable and should release the GIL. ``shared`` travels once.
        """
        # Data in the graph, unlike scattered data, outlives the worker that held it.
        common = dask.delayed(_Sealed(shared), traverse=False, pure=False)
        call = dask.delayed(_call, pure=False)
        tasks = [call(_Sealed(function), _Sealed(block), common) for block in blocks]
        with progress(None, what, len(tasks)) as bar:
            if self.scheduler != "threads":
                return _on_cluster(tasks, self.scheduler, bar.update)
            with threadpool_limits(1), Callback(posttask=lambda *_: bar.update()):
                return list(dask.compute(*tasks, scheduler="threads", num_workers=self.threads))


class _Sealed:
    """Keeps Dask from searching a value for tasks, and from rebuilding its containers."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _call(function: _Sealed, block: _Sealed, shared: _Sealed) -> Any:
    return function.value(block.value, shared.value)


def _installed_version() -> str:
    return __version__


def _on_cluster(tasks: list[Delayed], address: str, advance: Callable[[], object]) -> list[Any]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError(
            f"`scheduler: {address}` needs dask.distributed. "
            "Install waldmap with its `distributed` extra, or set `scheduler: threads`."
        ) from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"`scheduler`: no dask.distributed scheduler answers at {address} ({error}). "
            "Start one with `dask scheduler`, correct the address, or set `scheduler: threads`."
        ) from None
    with client:
        try:
            versions = set(client.run(_installed_version).values())
        except ImportError:
            versions = {None}
        if versions - {__version__}:
            raise InputError(
                f"`scheduler`: a worker at {address} does not have waldmap {__version__}. "
                "Start every worker from the environment that runs the workflow."
            )
        futures = client.compute(tasks)
        for _ in as_completed(futures, loop=client.loop):
            advance()
        return list(client.gather(futures))
