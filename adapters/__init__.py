"""The outside world: files, streams and pages. Private; the public names are those of `cognss`."""
