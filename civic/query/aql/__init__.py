"""AQL: its grammar, a small planner and an evaluator that streams over a view."""
