"""The process pool: runs the pipeline's stages on local workers, or on a Ray cluster."""
