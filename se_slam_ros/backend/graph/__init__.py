"""Keyframes, the factors between them, and their solver."""
