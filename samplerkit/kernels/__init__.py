"""`Kernel`, and a file or folder for each method."""
