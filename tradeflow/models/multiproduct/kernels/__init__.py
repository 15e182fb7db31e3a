"""The numba loops: the simulator's stages, and the measurement of flows."""
