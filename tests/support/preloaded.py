"""What a forked command would otherwise spend most of its time on."""

import civic.cli.main
import civic.library.remote.database
import civic.storage.arango.backend  # noqa: F401
from civic.query.aql.parser import parse_query

parse_query("RETURN 1")  # builds the parser
