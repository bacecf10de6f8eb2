"""The particles in a few images, and the optics and noise that finding them needs."""
