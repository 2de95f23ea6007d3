"""Joint mixed models: several outcomes, tied together by correlated normal random effects."""
