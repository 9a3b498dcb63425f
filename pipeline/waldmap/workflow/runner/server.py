"""Run the local jobs of `waldmap run` as forks of one process that has done their imports.

Imports are most of a small study's time, and every job would pay them again. Here they are paid
once, on another core, while Snakemake starts and the first jobs run. A job is still a shell
command with a process of its own, and runs by itself wherever no server answers.
"""

import gc
import json
import os
import select
import signal
import socket
import struct
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

from waldmap.base.errors import ERROR_MARK

ADDRESS = "WALDMAP_SERVER"
# Steps make their own threads. Idle BLAS threads would only spin beside them.
SERIAL_BLAS = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
# In the order of need. A job waits for the import under way, so the large ones come in pieces.
_AHEAD = """
    .runner.job joblib .steps.design formulaic .steps.patterns waldmap.cohort.patterns.reading
    numba scipy.special waldmap.inference.estimates .steps.fit numba.np.arraymath .steps.score
    .steps.permute .steps.maps .steps.regions matplotlib matplotlib.figure .steps.report
"""


@contextmanager
def serving() -> Iterator[str | None]:
    """The address of a server that lives as long as the block. Enter it before any thread starts.

    Only Linux can fork safely with the numerical libraries loaded.
    """
    if sys.platform != "linux":
        yield None
        return
    # An abstract socket leaves no file behind.
    name, listener = f"waldmap-{os.urandom(16).hex()}", socket.socket(socket.AF_UNIX)
    listener.bind(f"\0{name}")
    listener.listen(socket.SOMAXCONN)
    lifeline, held = os.pipe()
    if (server := os.fork()) == 0:
        try:
            os.close(held)
            _serve(listener, lifeline)
        finally:
            os._exit(0)
    listener.close()
    os.close(lifeline)
    try:
        yield name
    finally:
        os.close(held)
        os.kill(server, signal.SIGKILL)
        os.waitpid(server, 0)


def delegate(arguments: list[str]) -> int | None:
    """Have the server run a job, and return its exit code. None if there is no server."""
    if ADDRESS not in os.environ:
        return None
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(f"\0{os.environ[ADDRESS]}")
            request = [arguments, os.getcwd(), dict(os.environ)]  # noqa: PTH109
            connection.sendall(json.dumps(request).encode() + b"\n")
        except OSError:
            return None
        with suppress(OSError):
            if code := connection.recv(1):
                return code[0]
    message = f"the {arguments[0]} step was killed. If memory ran out, use fewer cores."
    print(ERROR_MARK + message, file=sys.stderr)
    return 1


def _serve(listener: socket.socket, lifeline: int) -> None:
    os.environ.update(SERIAL_BLAS)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that ended jobs need no reaping
    gc.disable()  # imports make many objects and little garbage
    ahead = _AHEAD.split()
    while True:
        ready = select.select([listener.fileno(), lifeline], [], [], 0 if ahead else None)[0]
        if lifeline in ready:
            return
        if not ready:
            with suppress(Exception):  # the job that needs the module will report it
                import_module(ahead.pop(0), "waldmap.workflow")
            continue
        with listener.accept()[0] as connection:
            if _is_ours(connection) and os.fork() == 0:
                listener.close()
                _work(connection, lifeline)
                return


def _is_ours(connection: socket.socket) -> bool:
    """Any user of the machine can reach an abstract socket."""
    peer = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("iII"))
    return bool(struct.unpack("iII", peer)[1] == os.geteuid())


def _work(connection: socket.socket, lifeline: int) -> None:
    from waldmap.workflow.runner.job import main

    def end_with_the_caller() -> None:
        select.select([connection.fileno(), lifeline], [], [])
        os._exit(1)

    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    gc.freeze()
    gc.enable()
    arguments, directory, environment = json.loads(connection.makefile("rb").readline())
    os.chdir(directory)
    os.environ.update(environment | SERIAL_BLAS)
    threading.Thread(target=end_with_the_caller, daemon=True).start()
    connection.sendall(bytes([main(*arguments)]))
