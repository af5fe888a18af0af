"""All that touches the outside: clocks, files, sockets and settings."""
