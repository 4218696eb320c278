"""3×3 matrices: their algebra, their manifold, and the repair of broken ones."""
