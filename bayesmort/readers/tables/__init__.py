"""The one way to read any table: a layout says where things are, and this applies it."""
