"""What each rule does. A job imports only its own module, since it pays for every import."""
