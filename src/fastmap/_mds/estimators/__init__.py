"""StressMDS, SammonNLM and ClassicalMDS."""
