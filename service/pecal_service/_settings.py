"""How the server runs. Each option is also a PECAL_* environment variable."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from pecal import InputError
from pecal._models import describe_errors

ENV_PREFIX = "PECAL_"
DEFAULT_DATABASE = "sqlite:///pecal.db"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=ENV_PREFIX, env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=1, le=65535)
    database: str = Field(DEFAULT_DATABASE, repr=False)
    workers: int = Field(1, ge=1, le=64)
    config: Path | None = None
    cors_origins: Annotated[list[str], NoDecode] = []
    anonymous_read: bool = False
    require_keys: bool = False
    allow_open: bool = False
    banner: str | None = None

    @field_validator("cors_origins", mode="before")
    @classmethod
    def _split_origins(cls, origins: str | list[str]) -> list[str]:
        listed = origins.split(",") if isinstance(origins, str) else origins
        cleaned = [origin.strip().rstrip("/") for origin in listed if origin.strip()]
        for origin in cleaned:
            if origin != "*" and not origin.startswith(("http://", "https://")):
                raise ValueError(f"{origin!r} is no origin such as https://grafana.example.org")
        return cleaned

    @model_validator(mode="after")
    def _check_access(self) -> Self:
        if self.require_keys and self.allow_open:
            raise ValueError("--require-keys and --allow-open contradict each other")
        return self

    @classmethod
    def from_options(cls, **options: Any) -> Self:
        """Command-line options, with the environment filling in those that were not given."""
        try:
            return cls(**{name: value for name, value in options.items() if value is not None})
        except ValidationError as error:
            raise InputError(describe_errors(error.errors())) from None

    def as_environment(self) -> dict[str, str]:
        return {
            ENV_PREFIX + name.upper(): ",".join(value) if isinstance(value, list) else str(value)
            for name, value in self
            if value is not None
        }
