"""What several rooms share: argument checks, compiling, the random stream, matrices."""
