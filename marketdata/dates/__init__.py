"""Days, periods, calendars, day counts and schedules."""
