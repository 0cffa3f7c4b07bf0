"""`python -m jsindy_cli` is the `jsindy` command."""

from jsindy_cli.cli.app import main

if __name__ == "__main__":
    main()
