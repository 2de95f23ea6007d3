"""Pseudo-likelihood fits of large longitudinal models, by pairs and partitions."""
