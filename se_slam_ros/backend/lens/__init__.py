"""What the matches of the priors say of the camera itself."""
