"""What recordings hold, and whether they can be solved together."""
