from typing import NamedTuple

import pytest
import rover


class Run(NamedTuple):
    live: dict
    first_lap: object
    result: object
    folder: object


@pytest.fixture(scope="session")
def two_laps(tmp_path_factory):
    """The box stands during the first lap only."""
    folder = tmp_path_factory.mktemp("two_laps")
    with rover.new_slam() as slam:
        live = rover.drive(slam, range(rover.LAP))
        first_lap = slam.finish()
        live |= rover.drive(slam, range(rover.LAP, 2 * rover.LAP))
        result = slam.finish()
        slam.save_map(folder / "map.seslam")
    return Run(live, first_lap, result, folder)
