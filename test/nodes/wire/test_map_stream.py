import random
from collections import deque
from dataclasses import replace

import pytest
from sample_messages import samples

from se_slam_ros.nodes.wire.map_stream import MAX_BACKLOG, WINDOW, MapReceiver, MapSender


class Pair:
    """A back end whose map is a list of ids, a loop closer that copies it, and the link between them."""

    def __init__(self, keyframes=0):
        self.ids, self.link = list(range(keyframes)), deque()
        self.restart_backend()
        self.restart_closer()

    def restart_backend(self):
        self.sender = MapSender(lambda: self.update(self.ids, whole=True), self.link.append)

    def restart_closer(self):
        self.receiver, self.copy = MapReceiver(), None

    def update(self, ids, whole):
        model = samples()["MapUpdate"]
        return replace(model, whole=whole, keyframes=tuple(replace(model.keyframes[0], id=id_) for id_ in ids))

    def grow(self):
        self.ids.append(len(self.ids))
        self.sender.add(self.update(self.ids[-1:], whole=False))

    def deliver(self, part):
        if update := self.receiver.take(part):
            self.copy = ([] if update.whole else self.copy) + [keyframe.id for keyframe in update.keyframes]

    def settle(self):
        for _ in range(len(self.ids) + 50):
            while self.link:
                self.deliver(self.link.popleft())
            self.sender.confirm(self.receiver.receipt)


def test_a_large_map_goes_a_few_keyframes_at_a_time():
    pair = Pair(keyframes=2 * MAX_BACKLOG)
    pair.sender.confirm(pair.receiver.receipt)
    pair.grow()
    assert len(pair.link) == WINDOW
    pair.settle()
    assert pair.copy == pair.ids


def test_nothing_piles_up_while_the_loop_closer_is_away():
    pair = Pair()
    pair.settle()
    for _ in range(2 * MAX_BACKLOG):
        pair.grow()
        assert pair.sender.backlog < MAX_BACKLOG + 5
    assert len(pair.link) == WINDOW
    pair.settle()
    assert pair.copy == pair.ids


@pytest.mark.parametrize("seed", range(20))
def test_the_copy_is_never_corrupt_and_ends_up_whole(seed):
    rng, pair, receipts = random.Random(seed), Pair(keyframes=5), []
    for _ in range(600):
        event = rng.choices(["grow", "deliver", "lose", "repeat", "receipt", "restart"], [8, 50, 4, 5, 30, 1])[0]
        if event == "grow":
            pair.grow()
        elif event == "restart":
            rng.choice([pair.restart_backend, pair.restart_closer])()
        elif event == "receipt":
            receipts.append(pair.receiver.receipt)
            pair.sender.confirm(rng.choice(receipts[-3:]))
        elif pair.link:
            pair.link.rotate(rng.choice([0, 0, 0, -1]))  # late
            part = pair.link[0] if event == "repeat" else pair.link.popleft()
            if event != "lose":
                pair.deliver(part)
        assert pair.copy is None or pair.copy == pair.ids[: len(pair.copy)]
    pair.settle()
    assert pair.copy == pair.ids
    assert pair.sender.backlog == 0
