"""The numerical method. Nothing here knows a file, a config or a terminal."""
