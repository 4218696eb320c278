"""The paper's four flows."""
