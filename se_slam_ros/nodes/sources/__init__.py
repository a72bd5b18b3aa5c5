"""The nodes that publish images: the player and the camera."""
