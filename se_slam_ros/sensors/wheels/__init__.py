"""Wheel odometry: motion in metres, on a floor."""
