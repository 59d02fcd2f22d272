import argparse
import gc
import ssl

from tests.standin import optimizer
from tests.standin.server import StandIn


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--password")
    parser.add_argument("--certificate")
    parser.add_argument("--cluster", action="store_true")
    parser.add_argument("--transaction.streaming-idle-timeout", dest="idle_seconds", type=float, default=60)
    parser.add_argument("--server.options-api", dest="options_api", default="jwt")
    parser.add_argument("--vector-index", type=lambda text: text == "true", default=False)
    options = parser.parse_args()
    optimizer.install()
    server = StandIn(options)
    if options.certificate:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(options.certificate)
        server.socket = context.wrap_socket(server.socket, server_side=True)
    print(f"http{'s' if options.certificate else ''}://127.0.0.1:{server.server_port}", flush=True)
    gc.freeze()
    gc.set_threshold(20_000)  # its queries make many objects and few cycles
    server.serve_forever()


main()
