"""The parameters of the searches, the proofs and the schedule. Limits and tolerances stay with their code."""
