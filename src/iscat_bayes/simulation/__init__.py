"""Simulated movies with known truth. No analysis imports this."""
