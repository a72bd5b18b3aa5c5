"""The calibration files of other tools."""
