"""The steps that decide which records count as events, and on which days."""
