"""The first half of the engine: from terrain and a mast to the field strength for 1 kW e.r.p.

Nothing here knows of a study, a position in a list, a power or a protection ratio.
"""
