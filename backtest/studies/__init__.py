"""One module a study: a function of the same name, and its result type as `RESULT`."""
