"""The model of a rolling credit index in Jobst et al., "CPDOs Laid Bare" (DBRS, 2007), sections 2.1 to 2.4."""
