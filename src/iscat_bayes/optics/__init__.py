"""What a point scatterer looks like."""
