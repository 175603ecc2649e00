"""RIVA (Vlachos, Papadimitriou, Vagena and Yu). Start reading at algorithm.py."""
