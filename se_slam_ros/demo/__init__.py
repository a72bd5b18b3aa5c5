"""A simulated room with exact ground truth, for `make demo` and the tests."""
