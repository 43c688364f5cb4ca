"""Replications that were recorded elsewhere: reading, assessing and writing them."""
