"""Convex sets: their constraints' values, tangents and program forms. Geometry alone."""
