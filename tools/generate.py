"""Write the files that are made from the code, or with --check fail if one is stale."""

import json
import sys
from pathlib import Path

from civic.web.openapi import specification
from civic.web.routes import ROUTERS

ROOT = Path(__file__).parent.parent


def generated() -> dict[str, str]:
    return {"openapi/openapi.json": json.dumps(specification(ROUTERS), indent=1) + "\n"}


def main() -> None:
    for name, text in generated().items():
        path = ROOT / name
        if "--check" not in sys.argv:
            path.write_text(text, encoding="utf-8")
        elif not path.exists() or path.read_text(encoding="utf-8") != text:
            sys.exit(f"{name} is stale: run `make generate`")


if __name__ == "__main__":
    main()
