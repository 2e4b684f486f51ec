"""The databases and offices whose files have a known layout, and their peculiarities."""
