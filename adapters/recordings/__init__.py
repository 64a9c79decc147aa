"""Receivers' recordings: making them, reading them, and checking them before a replay."""
