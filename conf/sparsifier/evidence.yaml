# Terms are chosen by their evidence. There is nothing to set.
name: evidence
