"""Reads users' files as people save them: text, tables, numbers, units and angles."""
