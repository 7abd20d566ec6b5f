"""The command line and the papermill runner."""
