"""From the files that a command line names to requests for analysis."""
