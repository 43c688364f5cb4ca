"""A program in another language or file format. The back ends use the same translations."""
