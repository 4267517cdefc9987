"""`python -m streaks`, for where the command is not on the PATH."""

from streaks.cli.main import main

if __name__ == "__main__":
    main()
