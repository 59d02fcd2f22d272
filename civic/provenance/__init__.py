"""Being told of changes, dependence and provenance, built on commits and views. The core never imports this."""
