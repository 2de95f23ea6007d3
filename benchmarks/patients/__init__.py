"""What predictions for one patient are worth, and what they cost."""
