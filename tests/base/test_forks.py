"""Work in forks comes back in order, and so does whatever went wrong."""

import os
import signal
import sys

import pytest

from waldmap.base.errors import InputError
from waldmap.base.forks import in_forks

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def test_results_keep_their_order_and_tasks_need_no_pickling():
    found = list(in_forks([lambda n=n: (n, os.getpid()) for n in range(5)], 2))
    assert [n for n, _ in found] == list(range(5))
    assert os.getpid() not in {pid for _, pid in found}


def test_an_error_keeps_its_problems():
    def fail():
        raise InputError("one", "two")

    with pytest.raises(InputError) as caught:
        list(in_forks([fail], 2))
    assert list(caught.value.problems) == ["one", "two"]


def test_a_killed_fork_does_not_hang_the_job():
    with pytest.raises(MemoryError):
        list(in_forks([lambda: os.kill(os.getpid(), signal.SIGKILL)], 2))
