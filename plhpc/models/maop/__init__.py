"""The mixed autoregressive ordinal probit model, fitted to pairs of nearby visits."""
