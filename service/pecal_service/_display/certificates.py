"""What the certificate's page and its command agree on."""

from urllib.parse import quote

# Holds the verdicts in words, such as "12 passed, 1 failed".
CERTIFICATE_HEADER = "Pecal-Verdicts"
_LONGEST_NAME = 200


def certificate_file_name(name: str) -> str:
    """Safe on any file system, whatever the serial or the batch holds."""
    safe = "".join(char if char.isalnum() else quote(char, safe="") for char in name)
    return f"certificate-{safe.encode()[:_LONGEST_NAME].decode(errors='ignore')}.html"
