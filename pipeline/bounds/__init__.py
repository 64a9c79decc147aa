"""Cramér-Rao bounds of cooperative DGNSS and RTK, after Calatrava, Medina and Closas (docs/bounds.md)."""
