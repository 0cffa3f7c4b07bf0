# Every state, at random times that are `dt` apart on average.
name: irregular
