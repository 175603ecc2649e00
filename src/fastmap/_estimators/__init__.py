"""The scikit-learn estimators: parameters, checks and fitted attributes."""
