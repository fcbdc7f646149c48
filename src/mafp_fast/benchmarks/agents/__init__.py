"""The suite `agents`: agents with variables of their own, linked by totals or by shared variables."""
