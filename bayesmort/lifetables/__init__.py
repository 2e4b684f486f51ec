"""Life tables from death rates: years lived in a group, single ages, and the oldest ages."""
