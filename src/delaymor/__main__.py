"""`python -m delaymor` runs the command."""

from delaymor.cli import main

if __name__ == "__main__":
    main()
