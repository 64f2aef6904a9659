"""What all services need of the operating system: signals, children, cores and the log."""
