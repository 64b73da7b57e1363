"""The mass of a region, and what rests on it."""
