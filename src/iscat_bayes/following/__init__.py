"""Where each particle is over a whole movie, so that its frames can then be fitted independently.

1. `survey` learns the noise and the optics from a sample of frames, and finds stuck particles.
2. `locate` finds moving particles, a chunk of frames at a time.
3. `plan` links them, and infers what all frames share.
"""
