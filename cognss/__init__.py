"""Cooperative DGNSS and RTK positioning for a fleet of GNSS receivers."""
