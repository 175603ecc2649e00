"""Distances of which only some are known.

Where most are known, the usual solvers give the others weight zero, and `completion.py`
estimates them for the start. Where few are, `fit.py` works on the list of the known pairs.
"""
