"""Regions from models in CVXPY and Pyomo."""
