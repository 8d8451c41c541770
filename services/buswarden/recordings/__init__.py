"""Reading and writing tables of samples."""
