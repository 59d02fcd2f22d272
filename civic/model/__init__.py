"""Plain values and pure functions, which every other package uses. To read it, go in this order:

1. `errors`, `limits`, `values` and `names`: what may be stored, and how a failure is reported.
2. `records`, `hashes`, `writes` and `generators`: commits and events, and the operations that cause them.
3. `moments`, `times` and `paths`: how a caller says when, and which documents.
4. `options`: the keywords of the verbs.
5. The subpackages `changes`, `definitions`, `text` and `work`, each when its subject comes up.
"""
