"""What depends on the operating system: its shell, its locks on files, and sudden ends."""
