"""What each rule does. Imports are late, since every job pays for its own."""
