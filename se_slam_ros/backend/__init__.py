"""The back end: keyframes, their relative priors, and the pose graph."""
