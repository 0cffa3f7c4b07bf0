# The last state is never seen. With a `block`, the others take turns.
name: hidden
block: null
