"""Posteriors of the optical model."""
