"""Binary files: DRS4, WaveDump, NumPy and HDF5."""
