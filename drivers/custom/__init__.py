"""A lab's own drivers, loaded from the file that the rig file names."""
