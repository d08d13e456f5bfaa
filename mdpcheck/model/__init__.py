"""Models that users write, their builders, and the protocol that verdicts rely on."""
