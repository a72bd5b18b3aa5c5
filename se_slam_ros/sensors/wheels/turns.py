"""Turns that are far off, as a skid-steer's. The back end can learn their gain only while the camera measures them."""

import math

from se_slam_ros.tuning import WHEELS


class TurnCheck:
    """Compares the last turns of the wheels and of the camera, from the time that the camera overrules one."""

    def __init__(self) -> None:
        self._reported = self._seen = 0.0  # radians, fading, in the direction of the camera's turn

    @property
    def gain(self) -> float | None:
        """True turns over those reported. None unless they are in doubt, and a gain can mend them."""
        is_mendable = self._seen / WHEELS.max_turn_gain < abs(self._reported) < self._seen * WHEELS.max_turn_gain
        return self._seen / self._reported if is_mendable else None

    def add(self, reported: float, seen: float, is_overruled: bool, known_gain: float) -> None:
        """One step's turn, in radians. Edges that are held to a prediction bend to it, and so prove nothing."""
        if abs(seen) < WHEELS.min_turn_step:
            return
        if is_free := is_overruled or self.gain is not None:
            kept = math.exp(-abs(seen) / WHEELS.turn_memory)
            self._reported = kept * self._reported + reported * math.copysign(1, seen)
            self._seen = kept * self._seen + abs(seen)
        is_known = abs(known_gain * self._reported - self._seen) < WHEELS.calibration_sigma[0] * self._seen
        if not is_free or (is_known and self._seen >= WHEELS.telling_turn):
            self._reported = self._seen = 0.0

    def warning(self, known_gain: float) -> str:
        if self._seen >= WHEELS.telling_turn and not self.gain:
            share = abs(self._reported) / self._seen
            return f"the odometry reports {share:.0%} of the turns that the camera sees: check its yaw and its unit"
        gain = self.gain if self.gain and self._seen >= WHEELS.turn_memory / 2 else known_gain
        if gain < 0:
            return "the odometry turns the wrong way: give a left turn a positive yaw"
        if abs(gain - 1) > WHEELS.odd_turn_gain:
            return f"true turns are {gain:.2f} times the odometry's, which is corrected: check its wheel separation"
        return ""
