"""Reads transmitter lists: users' own, regulators' and ITU notices."""
