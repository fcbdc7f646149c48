"""The data of the objective's terms. Each holds all of a rank's pieces of one form."""
