"""The places other than this process where a `Runner` can send its tasks."""
