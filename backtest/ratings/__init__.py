"""Rating scales and measures of rating stability."""
