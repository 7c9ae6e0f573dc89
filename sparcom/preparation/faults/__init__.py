"""One fault to a file. `survey.FAULTS` gives their order."""
