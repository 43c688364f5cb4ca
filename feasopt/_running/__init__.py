"""Running owns random streams, budget, workers, the store and progress, for all procedures."""
