"""From what is still uncertain, through scenarios, to a decision."""
