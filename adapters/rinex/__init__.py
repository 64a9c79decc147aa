"""RINEX observation and navigation files, versions 2 to 4."""
