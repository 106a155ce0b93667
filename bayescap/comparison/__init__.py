"""Model comparison and averaging."""
