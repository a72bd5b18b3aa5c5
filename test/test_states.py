import re
from pathlib import Path

from se_slam_ros.states import TRANSITIONS, Event, Phase, after


def test_an_event_that_is_not_listed_changes_nothing():
    assert after(Phase.TRACKING, Event.FAILED) is Phase.RECENTLY_LOST
    assert after(Phase.STARTING, Event.FAILED) is Phase.STARTING


def test_every_state_and_event_has_a_transition():
    states = {state for (old, _), new in TRANSITIONS.items() for state in (old, new)}
    assert states == {state for kind in map(type, states) for state in kind}
    assert {event for _, event in TRANSITIONS} == set(Event)


def test_the_manual_draws_the_table():
    text = (Path(__file__).parents[1] / "docs/architecture.md").read_text()
    arrows = re.findall(r"(\w+) --> (\w+): (.*)", text)
    drawn = {(old, event, new) for old, new, events in arrows for event in events.upper().split(", ")}
    assert drawn == {(old.name, event.name.replace("_", " "), new.name) for (old, event), new in TRANSITIONS.items()}
