"""A gyroscope and an accelerometer: turns, gravity, and metres from any change of speed."""
