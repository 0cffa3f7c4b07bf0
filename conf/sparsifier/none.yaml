# Keep every term.
name: none
