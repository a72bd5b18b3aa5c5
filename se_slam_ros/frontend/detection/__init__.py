"""From pixels to edgepoints, and the features that recognise places."""
