"""The command that simulates a campaign."""
