"""The paper's experiments, on this project's simulator. Run `python -m experiments`."""
