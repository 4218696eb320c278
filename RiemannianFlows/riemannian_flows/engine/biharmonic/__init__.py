"""The fourth-order flow, and the noise map that adapts it."""
