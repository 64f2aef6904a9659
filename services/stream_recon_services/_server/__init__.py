"""The live path: from ingest, through the pool, to the publisher and the recorder."""
