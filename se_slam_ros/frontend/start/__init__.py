"""The first structure and motion of a camera alone."""
