"""One module a study, whose `blocks(result)` lays out its report from the result alone."""
