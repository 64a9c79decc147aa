"""Positions at a receiver's events, such as a camera's shutter, which fall between its epochs."""
