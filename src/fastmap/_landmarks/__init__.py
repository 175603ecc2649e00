"""The methods that map a few objects exactly, and add the rest to their map."""
