"""What all three stages do with edgemaps: look up, match, align and triangulate."""
