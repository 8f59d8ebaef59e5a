"""Readers of other programs' files. Each gives `Contents`, which `assembly` makes a recording."""
