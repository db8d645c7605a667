"""What can be said of a study apart from its estimates."""
