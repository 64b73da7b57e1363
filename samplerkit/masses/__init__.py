"""The probability of a region."""
