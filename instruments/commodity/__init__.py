"""What futures, calendar spreads and forwards share."""
