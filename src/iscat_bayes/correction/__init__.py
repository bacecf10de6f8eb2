"""From camera counts to contrast, and what noise is left. A masked pixel is NaN throughout."""
