"""What every kind of result shares: tables, contrasts and summaries."""
