"""Models for exposure and observation that the event can change."""
