"""`python -m windstream` is the `windstream` command."""

from windstream.cli import main

if __name__ == "__main__":
    main()
