"""What a reviewer asks of a study: its power, assumptions, sensitivity and arithmetic."""
