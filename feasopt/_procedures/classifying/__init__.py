"""A verdict on every system. ``anytime`` asks ``judge``, which asks ``undecided`` for advice."""
