"""The stages of the reconstruction. Each knows arrays, and nothing of where it runs."""
