"""What is wrong with which counter."""
