"""Importing PROV-N that a test spells out, and looking at what came of it."""

PREFIXES = "prefix ex <http://example.org/> prefix origins <http://example.org/origins#>"


def imported(db, *texts, **signed):
    """The report of the last."""
    return [db.import_prov(f"document {PREFIXES}\n{text}\nendDocument", "provn", **signed) for text in texts][-1]


def nodes(db):
    return list(db.query("FOR n IN prov_nodes SORT n.revision, n.name RETURN n"))


def titles(node):
    return [title for record in node["records"] for title in record["attributes"].get("http://example.org/title", ())]


def relations(db, kind, called=lambda node: node["name"]):
    found = {node["_id"]: called(node) for node in nodes(db)}
    edges = db.query("FOR r IN prov_relations FILTER r.kind == @kind RETURN r", {"kind": kind})
    return sorted((found[edge["_from"]], found[edge["_to"]]) for edge in edges)


def derivations(db):
    return relations(db, "Derivation", lambda node: "+".join(titles(node)))


def problems(db, **claims):
    return [(problem["rule"], problem["message"]) for problem in db.at().check_accounts(**claims)["problems"]]


def steps(view, name, *arguments, **options):
    trace = view.lineage(name, *arguments, **options)
    called = {version["version"]: version.get("name", version["version"]) for version in trace["versions"]}
    return sorted((called[step["result"]], called[step["source"]], step["how"]) for step in trace["derivations"])
