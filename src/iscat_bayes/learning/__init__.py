"""An objective's pupil and focus, learned from the particles that are seen through it.

1. `rings` reduces each sighting of a particle to what it says of the radial field.
2. `climb` fits pupils to those, many at a time, with each sighting's amplitude from `waves`.
3. `optimum` chooses among them, since focus, phase, aperture and mask trade off.
4. `errors` says how sure the best is.
5. `learn` runs these, and searches the images again with the result.
"""
