"""Finding a camera's calibration from its images alone."""
