"""Deaths and exposures: containers, preparation, readers and bundled data."""
