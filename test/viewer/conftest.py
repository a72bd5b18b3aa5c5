import pytest
from browser import chromium, programs


@pytest.fixture(scope="module")
def browser():
    pytest.importorskip("selenium", reason="selenium is not installed")
    if not all(programs()):
        pytest.skip("there is no browser on PATH: apt-get install chromium chromium-driver")
    with chromium(900, 600) as browser:
        yield browser
