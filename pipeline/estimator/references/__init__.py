"""Reference stations: their positions, their corrections, and which of them is in use."""
