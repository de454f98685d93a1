"""What is wrong with which counter as each day closes, and what a detector says of each hour."""
