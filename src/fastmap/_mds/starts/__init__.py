"""The layouts from which a descent starts."""
