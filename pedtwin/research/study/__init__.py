"""The whole study: which commands it runs, the tables that it keeps, and the pages made of them."""
