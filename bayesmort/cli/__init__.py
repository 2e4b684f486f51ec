"""The `bayesmort` command, one module a subcommand."""
