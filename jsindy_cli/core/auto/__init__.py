"""`method=auto`: weights, mesh and terms chosen from the data. docs/method.md explains it."""
