"""Recordings, calibrations and settings, as users have them."""
