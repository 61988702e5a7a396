"""The pecal service and command line. Its interface is HTTP and the `pecal` command."""
