"""From a script to the service: the spool on disk, the transport, and the replies."""
