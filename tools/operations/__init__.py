"""The workstation's work as plain functions. They return typed results and print nothing."""
