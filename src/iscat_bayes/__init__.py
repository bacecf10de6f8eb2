"""Bayesian measurements from interferometric scattering (iSCAT) movies."""
