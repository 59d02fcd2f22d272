"""How a request is handled: admission, worker threads, replies, and how a route is declared."""
