"""FastMap (Faloutsos and Lin 1995). Start reading at algorithm.py."""
