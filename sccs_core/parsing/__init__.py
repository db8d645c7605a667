"""Numbers and dates as people write them, in data and in study files."""
