"""Spectra from the files that labs have, told apart by their content."""

from pecal.files._read import read, read_channels
from pecal.files._reading import Reading

__all__ = ["Reading", "read", "read_channels"]
