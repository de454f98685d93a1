"""Daily tests of each counter, the guard's certificate, and a detector's scores and suspects."""
