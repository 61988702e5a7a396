"""API keys and sign-ins."""

from pecal_service._access.keys import (
    KEY_PATTERN,
    SIGN_IN_LIFETIME,
    Key,
    any_key_made,
    create_key,
    key_of_secret,
    key_of_sign_in,
    list_keys,
    revoke_key,
    sign_in,
    sign_out,
)
