# Every state at every time.
name: full
