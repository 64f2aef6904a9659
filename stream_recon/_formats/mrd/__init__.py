"""MRD (ISMRMRD): its messages and header, frames from its acquisitions, and recordings."""
