"""The yardstick: FastAPI and SQLAlchemy storing one row durably, and nothing else."""

import os
import sys

import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel
from sqlalchemy import Column, Integer, MetaData, Table, Text, create_engine, insert

_ROWS = Table(
    "rows",
    MetaData(),
    Column("id", Integer, primary_key=True),
    Column("pmt", Text),
    Column("scan", Text),
    Column("point", Integer),
)


class Row(BaseModel):
    pmt: str
    scan: str
    point: int


def create_app(url: str) -> FastAPI:
    engine = create_engine(url.replace("postgresql:", "postgresql+psycopg:"))
    if engine.dialect.name == "sqlite":
        # As pecal does. With the default journal each commit would sync three times, not once.
        with engine.connect() as connection:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")
    _ROWS.create(engine)
    app = FastAPI()

    @app.get("/healthz")
    def health() -> None:
        return None

    @app.post("/v1/measurements", status_code=201)
    def store(row: Row) -> dict[str, int]:
        with engine.begin() as connection:
            stored = connection.execute(insert(_ROWS), row.model_dump())
        return {"id": stored.inserted_primary_key[0]}

    return app


if __name__ == "__main__":
    uvicorn.run(create_app(os.environ["PECAL_DATABASE"]), port=int(sys.argv[-1]), http="h11")
