"""The loop closer: finds the places that the camera has seen before."""
