"""The command line. It only reads arguments, calls the API and prints."""

from hpchoms.cli.entry import main

__all__ = ["main"]
