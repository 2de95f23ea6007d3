"""The simulation studies of the paper on ordinal outcomes by pairs and partitions."""
