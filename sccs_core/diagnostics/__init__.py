"""The checks of the method's assumptions, for each event type."""
