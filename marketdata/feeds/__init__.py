"""What an instrument can ask of the market, and how history answers."""
