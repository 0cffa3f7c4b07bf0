"""How a fitted model behaves: its equilibria, its linearisation, and what those say in words."""
