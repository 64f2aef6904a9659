"""From readouts to frames: sizes, spoke orders, trajectory units, screening and the buffer."""
