"""What a run leaves: result files, pictures, the page, and the error against the truth."""
