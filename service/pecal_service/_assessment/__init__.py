"""From the points of a scan to its summary and verdict. No I/O."""
