"""How we drive numba, so that it compiles sooner and its code runs faster. `pipeline.compiled` is the way in.

All of this reaches inside numba. tests/test_compiler.py compares the results with Python's, and counts references.
"""
