"""One small file for each solver library. None of them is imported until it solves."""
