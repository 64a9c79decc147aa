"""Receiver antennas' calibrations, and how they move each measurement to the antenna reference point."""
