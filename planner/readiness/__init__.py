"""How a network would fare, asked in calm weather."""
