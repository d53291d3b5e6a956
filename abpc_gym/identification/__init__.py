"""From a log to a validated model. docs/identification.md gives the method."""
