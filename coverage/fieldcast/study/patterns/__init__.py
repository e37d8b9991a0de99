"""Reads antenna patterns: MSI/Planet, EDX, NSMA, SPLAT!, Radio Mobile, and plain tables."""

from fieldcast.study.patterns.cuts import FIELD_NULL_DEPTH_DB, Cut, Doubles, Pattern
from fieldcast.study.patterns.reader import PatternChoice, pattern_files, read_pattern

__all__ = [
    "FIELD_NULL_DEPTH_DB",
    "Cut",
    "Doubles",
    "Pattern",
    "PatternChoice",
    "pattern_files",
    "read_pattern",
]
