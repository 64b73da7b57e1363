"""emcee as a method."""
