"""Figures, drawn from stored results and never from a movie."""
