"""A study's files into records of people, events and exposures, with their faults found."""
