"""Takes scans from MRD clients over TCP, and sends them their images."""
