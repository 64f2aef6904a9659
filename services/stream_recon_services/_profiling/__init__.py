"""The latency profiler: collects one scan's times, and reports them."""
