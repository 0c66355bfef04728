"""Rating reviews of live deals, the watchlist, and the alerts that a change raises."""
