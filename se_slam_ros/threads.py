"""Keeps the libraries off our cores: the stages are the threads, and a result must not depend on their number."""

import os

import cv2
import scipy.linalg  # noqa: F401  (loads the BLAS that the kernels call, so that it can be limited)
from threadpoolctl import threadpool_limits


def single_threaded() -> None:
    """Stop BLAS and OpenCV from starting thread pools in this process."""
    threadpool_limits(1)
    cv2.setNumThreads(1)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
