"""Finding cells on this computer's USB, and leasing them to one user at a time."""
