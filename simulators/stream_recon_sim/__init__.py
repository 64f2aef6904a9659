"""A simulated scanner, and the client with which any scanner feeds a server."""

from stream_recon_sim._scanner_client import ScannerClient
from stream_recon_sim._simulated_scan import SimulatedScan, simulate_scan

__all__ = ["ScannerClient", "SimulatedScan", "simulate_scan"]
