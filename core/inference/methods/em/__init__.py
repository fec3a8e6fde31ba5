"""`em`: a posterior mode under a continuous spike and slab. Start at `path`."""
