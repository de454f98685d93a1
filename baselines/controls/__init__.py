"""What chance, and the simplest forecast, achieve."""
