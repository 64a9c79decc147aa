"""The computation: no I/O and no wall clock. Private; the public names are those of `cognss`."""
