"""From frames' posteriors to results: all of it that experiments have in common."""
