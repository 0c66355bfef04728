"""Conditional pricing functions: section 2.3 and 2.4 of the paper, and a spline that prices better."""
