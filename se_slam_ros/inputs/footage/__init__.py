"""Videos and photos as cameras and phones store them."""
