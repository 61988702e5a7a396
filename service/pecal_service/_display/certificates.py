"""What the certificate's page and its command agree on."""

from urllib.parse import quote

# Holds the verdicts in words, such as "12 passed, 1 failed".
CERTIFICATE_HEADER = "Pecal-Verdicts"
_LONGEST_NAME = 200


def certificate_file_name(name: str) -> str:
    """Safe in a header and on any file system, whatever the serial or the batch holds."""
    return f"certificate-{quote(name, safe='')[:_LONGEST_NAME]}.html"
