"""``python -m sparcom``."""

from sparcom.cli import main

if __name__ == "__main__":
    main()
