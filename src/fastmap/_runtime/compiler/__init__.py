"""All that needs Numba. It is imported when a kernel is first called."""
