"""The route table, in the order of the API's description. Each route translates a request to a verb."""

from civic.web.http.verbs import with_declared
from civic.web.routes.arango import (
    collections,
    cursors,
    databases,
    documents,
    forwarded,
    graph_documents,
    graphs,
    indexes,
    jobs,
    queries,
    server,
    simple,
    transactions,
)
from civic.web.routes.arango import users as arango_users
from civic.web.routes.extras import pages, provenance, sparql, tripl, upkeep, users
from civic.web.routes.history import feed, files, reading, recallgraph, versioning

ROUTERS = with_declared(
    [
        *(each.route for each in (documents, collections, indexes, graphs, graph_documents, cursors, queries)),
        *(each.route for each in (transactions, simple, jobs, databases, arango_users, server, forwarded)),
        *(recallgraph.route, reading.route, reading.questions, versioning.commits, versioning.route),
        *(each.route for each in (files, feed, provenance, sparql, tripl, users, upkeep, pages)),
    ]
)
ROUTES = [route for router in ROUTERS for route in router]
