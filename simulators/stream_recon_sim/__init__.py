"""A simulated scanner, and the client with which any scanner feeds a server."""
