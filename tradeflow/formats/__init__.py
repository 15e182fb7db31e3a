"""Files to rows of text and numbers. Knows nothing of trade."""
