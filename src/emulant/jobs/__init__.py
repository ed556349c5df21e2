"""The public verbs: each joins a strategy, a study and a runner."""
