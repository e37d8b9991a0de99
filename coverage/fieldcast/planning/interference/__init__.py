"""Who takes what from whom: the service that each interferer costs each station."""
