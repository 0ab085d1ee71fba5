"""Management procedures: from observations, through an estimate and a rule, to quotas."""
