"""A paper machine's approach system, from blocks that carry flow, pressure and consistency (Bergstrom 1998, ch. 2)."""
