"""What a user brings as an operator, made into pytrees. `algebra.Adopted` adds the arithmetic."""
