"""What a therapist signs, and the limits that it is checked against."""
