"""Running a kernel: chains, scheduling, checkpoints and progress."""
