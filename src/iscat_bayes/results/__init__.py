"""The stored format, and the calibrations that one dataset reads from another."""
