import subprocess
import sys

import pytest

from se_slam_ros import heap

PROGRAM = """
import numba, os
from se_slam_ros import heap

def resident():
    return int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGE_SIZE") >> 20

numba.njit(lambda: 1)()
before = resident()
heap.settle()
heap.trim()
print(before - resident(), numba.njit(lambda x: x + 1)(2))
"""


@pytest.mark.skipif(not heap._HAS_GLIBC, reason="it does nothing without glibc")
def test_the_pages_of_the_compiler_are_given_back_and_it_still_compiles():
    released, computed = map(int, subprocess.check_output([sys.executable, "-c", PROGRAM]).split())
    assert released > 20 and computed == 3
