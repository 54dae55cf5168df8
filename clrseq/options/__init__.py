"""What users can ask for. Light to import, since the command line is built from it."""

from .fitting import FitOptions

__all__ = ["FitOptions"]
