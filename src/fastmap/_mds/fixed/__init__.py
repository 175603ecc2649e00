"""Objects that stay at places that the user gives."""
