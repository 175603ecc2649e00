"""Compilation, threads, memory and other services that know nothing of distances."""
