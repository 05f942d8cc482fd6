"""The paper's dual decomposition, in one process or split among workers."""
