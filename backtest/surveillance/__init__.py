"""Ratings of live deals through time. A night runs down this list, and never back up it:

job.py      one night: what the store remembers, the reviews, and the alerts
surveil.py  the study, and its result
book.py     each deal of a book in turn
ratings.py  one deal's ratings on its dates
reviews.py  its state on a date, and the simulation from there
"""
