"""Least squares of one epoch, for each user and for all together."""
