"""Classical scaling. Start reading at algorithm.py."""
