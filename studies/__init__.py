"""The paper's experiments: each compares variants of one scenario, in tables and charts."""
