"""Grammars as plain data: from BNF text to the tables that the kernels read."""
