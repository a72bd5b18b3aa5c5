"""The errors whose messages users are meant to read, and the way of warnings."""

import logging
from collections.abc import Callable


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the cure."""


class NotMetric(Exception):
    """The scale cannot be known. The message names the cause and the cure."""


Warn = Callable[[str], None]  # takes a line on what was assumed or left out


def log_warning(line: str) -> None:
    """For a caller that collects none: they must still be seen."""
    logging.getLogger("se_slam_ros").warning(line)
