"""What all results share, and the result types that several analyses return."""
