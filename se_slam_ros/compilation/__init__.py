"""Getting the kernels ready: their cache, and the processes that fill it on all cores."""
