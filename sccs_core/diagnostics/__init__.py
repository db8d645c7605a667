"""The checks of the method's assumptions, for each event type.

- `contract` says what a diagnostic declares, `checks` has the diagnostics, and `catalogue` lists
  them. `run.diagnose` runs them.
- `answers.Rule.answer` decides whether a check is met or is a concern.
- `gates.answer_of` combines the checks of one checklist item.
- `gates.failed_gates` decides whether a blinded study may show its estimates.
"""
