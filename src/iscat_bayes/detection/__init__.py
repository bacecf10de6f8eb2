"""Where in an image a given ring pattern fits."""
