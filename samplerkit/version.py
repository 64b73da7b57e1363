"""The release number, which saved results record."""

__version__ = "1.1.0"
