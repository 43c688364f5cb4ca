"""Simulation: systems, their random streams, reading their outputs, and workers."""
