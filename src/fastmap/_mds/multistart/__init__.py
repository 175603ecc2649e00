"""The search for a deep minimum of a small problem, in NumPy. Start reading at search.py."""
