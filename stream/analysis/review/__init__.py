"""A person's review of a recording: the corrections, what follows from them, and the page."""
