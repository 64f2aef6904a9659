"""A simulated scanner, and the client with which any scanner feeds a server."""

from stream_recon_sim._simulated_scan import SimulatedScan, simulate_scan

__all__ = ["SimulatedScan", "simulate_scan"]
