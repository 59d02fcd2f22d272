"""Small documents that collide often and hold the values that differs get wrong."""

from hypothesis import strategies as st

names = st.sampled_from(["a", "b", "0", "-", "", "x/y", "~"])
scalars = st.sampled_from([None, True, False, 0, 1, -0.5, "", "a", 2**63 - 1])
values = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(names, inner, max_size=2), max_leaves=5
)
contents = st.dictionaries(names, values, max_size=3)
