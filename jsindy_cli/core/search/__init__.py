"""The one search: proposers offer models, and a pool refits them and keeps the best."""
