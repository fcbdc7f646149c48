"""Parts that several subsolvers use."""
