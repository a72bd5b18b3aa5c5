"""The sensors beside the camera. Each is a folder with a `MotionSource` for the tracker and a `FactorSource`."""
