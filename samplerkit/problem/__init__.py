"""From a target and a region to a `Problem`, and to points inside it."""
