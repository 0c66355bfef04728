"""Ratings of live deals through time. To review a book, each of these calls the next:

job.py      one night: what the store remembers, the reviews, and the alerts
book.py     each deal of a book in turn
ratings.py  one deal's ratings on its dates
reviews.py  its state on a date, and the simulation from there

The job then has `surveil.py` lay the reviews out as a result, and `alerts.py` find the moves. Without a store,
`surveil.py` calls `book.py` itself.
"""
