import argparse
import ssl

from civic.query import values

# Installed before the evaluator's other modules take their own reference to it.
_by_code_point = values.order
values.order = lambda value: (3, collated(value)) if type(value) is str else _by_code_point(value)


def collated(text):
    """Like ICU and unlike Python: punctuation, digits, then letters whatever their case, capitals first."""
    return [(letter.isalpha(), letter.isdigit(), letter.lower()) for letter in text], text


def main():
    from civic.query.aql.operators import COMPARISONS
    from tests.standin.server import StandIn

    for symbol, method in {"<": "__lt__", "<=": "__le__", ">": "__gt__", ">=": "__ge__"}.items():
        COMPARISONS[symbol] = lambda left, right, method=method: getattr(values.order(left), method)(
            values.order(right)
        )
    parser = argparse.ArgumentParser()
    parser.add_argument("--password")
    parser.add_argument("--certificate")
    parser.add_argument("--cluster", action="store_true")
    options = parser.parse_args()
    server = StandIn(options.password, options.cluster)
    if options.certificate:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(options.certificate)
        server.socket = context.wrap_socket(server.socket, server_side=True)
    print(f"http{'s' if options.certificate else ''}://127.0.0.1:{server.server_port}", flush=True)
    server.serve_forever()


main()
