"""Particles that reflect off the region's walls: exact HMC and the billiard walk."""
