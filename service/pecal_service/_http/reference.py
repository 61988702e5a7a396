"""What the OpenAPI document needs beyond what the framework can see."""

from typing import Any

from fastapi import FastAPI

from pecal._models import ChargeOptions

_BARE_UHI = {"type": "object", "required": ["axes", "storage"]}
_NAMED_UHI = {
    "minProperties": 1,
    "properties": {option: {} for option in (*ChargeOptions.model_fields, "triggers")},
    "additionalProperties": _BARE_UHI,
}


def complete_reference(app: FastAPI) -> None:
    plain = app.openapi

    def completed() -> dict[str, Any]:
        document = plain()
        components = document["components"]
        # Keys are checked ahead of the framework's dependencies.
        components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{"key": []}, {}]
        # As any object it would match every spectrum, and `oneOf` the shapes would match none.
        components["schemas"]["UhiHistogram"]["anyOf"] = [_BARE_UHI, _NAMED_UHI]
        return document

    app.openapi = completed  # type: ignore[method-assign]
