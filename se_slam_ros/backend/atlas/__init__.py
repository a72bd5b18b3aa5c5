"""The maps that the back end keeps, their file and their cloud."""
