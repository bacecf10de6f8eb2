"""Published data and values: fetching the former, and comparing with the latter."""
