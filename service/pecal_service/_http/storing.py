"""Its old name, until `uploading` has moved."""

from pecal_service._http.routes.storing import reply, store, storing_responses

__all__ = ["reply", "store", "storing_responses"]
