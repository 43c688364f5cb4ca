"""Procedures say which systems are decided, and how many replications to run next."""
