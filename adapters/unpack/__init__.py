"""Decompression as a chain of generators of small blocks, so that memory does not grow with a file."""
