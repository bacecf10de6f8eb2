"""An objective's pupil and focus, learned from the particles that are seen through it.

1. `rings` reduces each sighting of a particle to what it says of the radial field.
2. `climb` fits pupils to those, many at a time, since focus, phase, aperture and mask trade off
   and have several optima.
3. `learn` picks the best, says how sure it is, and searches the images again with it.
"""
