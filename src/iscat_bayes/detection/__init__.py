"""The particles in an image, and the optics and noise that finding them needs."""
