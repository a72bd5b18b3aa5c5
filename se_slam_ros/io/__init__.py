"""Recordings, calibrations and settings in; result files out. Nothing here imports ROS."""
