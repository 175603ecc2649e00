"""What all estimators share, and the state that they save."""
