"""The posterior of each particle in each frame, by either method."""
