"""The suite `learning`: penalised linear models."""
