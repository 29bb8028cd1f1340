"""What every model of events shares."""
