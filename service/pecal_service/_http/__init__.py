"""The HTTP interface. Routes hold no physics and no SQL."""
