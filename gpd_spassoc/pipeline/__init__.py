"""The steps that verbs share: options, taking rows, running a test, and result columns."""
