"""One module per rule, so that each job imports only what it needs. `run` says what it did."""
