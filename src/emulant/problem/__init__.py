"""What is being studied: parameters, constraints, targets and runs."""
