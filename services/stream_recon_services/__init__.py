"""The services around the reconstruction, and the client that receives its frames."""
