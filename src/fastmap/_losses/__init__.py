"""One definition a loss, and the measures that sum them."""
