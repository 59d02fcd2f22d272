"""The rows of a Parquet file."""

import base64
import math
from collections.abc import Iterator
from datetime import date, time
from decimal import Decimal
from typing import IO

from civic.files.text import bad_file
from civic.model.values import Json

_ROWS_AT_ONCE = 2000


def _as_json(value: object) -> Json:
    if isinstance(value, dict):
        converted = ((str(name), _as_json(item)) for name, item in value.items())
        return {name: item for name, item in converted if item is not None}
    if isinstance(value, list | tuple):
        return list(map(_as_json, value))
    if isinstance(value, float):
        return None if math.isnan(value) else value
    if isinstance(value, Decimal):  # keep as text a decimal that a float would round
        return float(value) if Decimal(repr(float(value))) == value else str(value)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    return value if value is None or isinstance(value, str | int) else str(value)


def read_parquet(raw: IO[bytes]) -> Iterator[tuple[int, Json]]:
    try:
        from pyarrow import ArrowException, types
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise bad_file("this is Parquet, which needs an extra: pip install 'civicgraph[parquet]'") from None
    try:
        file = ParquetFile(raw)
        # pandas stores its index as `__index_level_N__`. An integer index only numbers the rows, so it is dropped.
        columns = [
            own.name
            for own in file.schema_arrow
            if not (own.name.startswith("__index_level_") and types.is_integer(own.type))
        ]
        rows = (row for batch in file.iter_batches(_ROWS_AT_ONCE, columns=columns) for row in batch.to_pylist())
        renamed = {} if "index" in columns else {"__index_level_0__": "index"}
        yield from enumerate((_as_json({renamed.get(name, name): row[name] for name in row}) for row in rows), 1)
    except (ArrowException, OSError, ValueError) as error:
        raise bad_file(f"this Parquet file cannot be read: {error}") from None
