"""Bounds on what a client may ask for."""

from msgspec import Struct

from civic.model.errors import CivicError, Fault

MIB = 1 << 20


class Limits(Struct, frozen=True):
    max_body: int = 64 * MIB
    max_body_seconds: float = 120
    max_headers: int = MIB
    max_header_seconds: float = 10
    max_cursors: int = 1000
    max_document: int = 16 * MIB
    max_nesting: int = 128
    max_changes: int = 100_000
    max_transaction_bytes: int = 128 * MIB
    max_transactions: int = 256
    max_transaction_idle_seconds: float = 60
    max_async_jobs: int = 1024
    max_async_seconds: float = 600
    max_branches: int = 10
    max_expansion: int = 100_000
    max_query_seconds: float = 60
    max_query_memory: int = 512 * MIB

    def check_changes(self, count: int) -> None:
        if count > self.max_changes:
            raise self.exceeded("max_changes", f"a commit of {count} changes")

    def check_stored(self, body: str) -> str:
        """Updates can grow a document past what any one request could send."""
        if len(body) * 4 > self.max_document and len(body.encode()) > self.max_document:
            raise self.exceeded("max_document", "the updated document", Fault.DOCUMENT_TOO_LARGE)
        return body

    def exceeded(self, name: str, what: str, fault: Fault = Fault.LIMIT) -> CivicError:
        flag = "--" + name.replace("_", "-")
        return CivicError(
            fault, f"{what} exceeds the limit {name} ({getattr(self, name)}); ask for less or raise {flag}"
        )
