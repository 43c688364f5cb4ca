"""The command line."""

from feasopt._cli.commands import main

__all__ = ["main"]
