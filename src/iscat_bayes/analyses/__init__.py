"""From frames' posteriors to the quantities of an experiment."""
