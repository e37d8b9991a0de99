"""The storage of results: their folder, layers on disk, and the record of finished tiles."""
