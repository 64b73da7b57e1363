"""Many small normals, each in its own box: the checked call, exact draws, and a Gibbs sweep."""
