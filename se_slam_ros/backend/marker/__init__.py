"""Metres from a printed marker of known size."""
