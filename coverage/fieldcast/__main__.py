"""Runs the command line, for `python -m fieldcast`."""

from fieldcast.cli import main

main()
