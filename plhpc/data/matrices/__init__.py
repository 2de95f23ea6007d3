"""From sorted rows to coded outcomes and design matrices."""
