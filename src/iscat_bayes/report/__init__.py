"""The HTML page that ends a run."""
