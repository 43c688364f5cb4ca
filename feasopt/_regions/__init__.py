"""Regions describe Γ: constraint values, subgradients, and the constraints in program form."""
