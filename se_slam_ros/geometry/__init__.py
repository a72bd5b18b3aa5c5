"""Rigid motions, similarities and camera models."""
