"""What a fit says of each subject: its random effects, its future, and its residuals."""
