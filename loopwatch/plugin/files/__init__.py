"""Export files, as their users saved them. The entry is `read.read_loops`."""
