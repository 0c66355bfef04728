"""The general studies' results, and how each is laid out as a report. A module is named after its study."""
