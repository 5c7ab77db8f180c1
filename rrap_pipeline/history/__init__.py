"""Reading, checking, storing and simulating failure records."""
