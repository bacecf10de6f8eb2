"""The types that all stages share: `Settings`, the `Microscope` as measured, and a `Spot`."""
