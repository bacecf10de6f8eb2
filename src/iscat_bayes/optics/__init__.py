"""What a point scatterer looks like. The rest of the library asks `model.Optics`, and no more."""
