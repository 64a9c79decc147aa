"""The wiring of `cognss serve`."""
