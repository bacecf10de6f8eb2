"""Simulation-based calibration: do the intervals hold the truth?"""
