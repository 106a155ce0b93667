"""`python -m bayescap`."""

from bayescap.cli import main

if __name__ == "__main__":
    main()
