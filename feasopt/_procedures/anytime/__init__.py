"""Our default procedure: anytime-valid tests on any convex region."""
