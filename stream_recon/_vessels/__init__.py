"""From velocity images to the flow through a vessel, beat by beat. It needs no compiled kernel."""
