"""The wiring of `cognss publish`."""
