"""Recordings in, solutions out: the wiring behind `cognss replay` and `cognss.replay`."""
