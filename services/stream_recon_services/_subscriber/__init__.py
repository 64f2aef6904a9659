"""The receiving end of the publish socket, for users, the viewer and the profiler."""
