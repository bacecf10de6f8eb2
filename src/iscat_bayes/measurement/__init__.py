"""From corrected frames to a posterior for each particle in each frame.

1. `survey` learns the noise and the optics from a sample of the movie, and finds stuck particles.
2. `locate` finds moving particles in every frame.
3. `plan` links them, and infers what all frames share.
4. `fit` samples each frame's posterior.

Steps 2 and 4 treat frames independently, so they run in chunks.
"""
