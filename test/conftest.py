import pytest
from scenes import LAP, run, shoot

from se_slam_ros.demo.room import make_room
from se_slam_ros.demo.sequence import walk


@pytest.fixture(scope="session")
def room():
    return make_room()


@pytest.fixture(scope="session")
def lap(room):
    """Once around the room, and a fifth of the way again."""
    return shoot(room, walk(LAP + LAP // 5, LAP))


@pytest.fixture(scope="session")
def saved_map(lap, tmp_path_factory):
    """The file of a map of the first third of the lap, and the `Result` of the run that made it."""
    path = tmp_path_factory.mktemp("map") / "map.seslam"
    return path, run(lap[:70], save=path)


@pytest.fixture(scope="session")
def other_room():
    """The first quarter of the lap, in a room of the same shape with other furniture and paint."""
    return shoot(make_room(seed=1), walk(LAP // 4, LAP))


@pytest.fixture(scope="session")
def closed_lap(lap):
    """The `Result` of the lap."""
    return run(lap)
