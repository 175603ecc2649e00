"""Kinds of input, each reduced to blocks of distances."""
