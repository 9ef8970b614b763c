"""Methods that find good solutions and prove nothing."""
